"""The templates, and how they write numbers, times and IDs."""

import unicodedata
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from enum import StrEnum

from jinja2 import Environment, PackageLoader, StrictUndefined

from posfee_gateway.client.charges import percent
from posfee_gateway.console.links import link, url
from posfee_gateway.console.round_totals import charged_to_holders, paid_to_holders

_UNITS = (("day", 86_400), ("hour", 3_600), ("minute", 60), ("second", 1))
# They join the letters of some scripts and the parts of some emoji.
_JOINERS = "\u200c\u200d"


def figure(number: Decimal | int, *, signed: bool = False) -> str:
    """Every digit, with thousands separators. No float takes part."""
    exact = Decimal(number)
    if not exact:
        return f"{exact.copy_abs():f}"
    return f"{exact:+,f}" if signed else f"{exact:,f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S}"


def span(length: timedelta) -> str:
    """In the largest unit that it holds twice, rounded down."""
    seconds = abs(length) // timedelta(seconds=1)
    unit, size = next((each for each in _UNITS if seconds >= 2 * each[1]), _UNITS[-1])
    return counted(seconds // size, unit)


def words(name: str) -> str:
    """POSITION_FEE is "Position fee"."""
    return (name.name if isinstance(name, StrEnum) else name).replace("_", " ").capitalize()


def visible(text: str) -> str:
    """Spells out a character that cannot be seen, or that would reorder the text around it."""
    return "".join(
        ascii(each)[1:-1]
        if unicodedata.category(each) in ("Cc", "Cf", "Cs", "Zl", "Zp") and each not in _JOINERS
        else each
        for each in text
    )


TEMPLATES = Environment(
    loader=PackageLoader("posfee_gateway.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.filters |= {
    each.__name__: each for each in (figure, percent, counted, moment, span, words, visible)
}
TEMPLATES.globals |= {
    each.__name__: each for each in (link, url, charged_to_holders, paid_to_holders)
}
TEMPLATES.globals["now"] = lambda: datetime.now(UTC)
