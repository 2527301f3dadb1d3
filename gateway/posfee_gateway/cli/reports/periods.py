"""The options that limit a command to a period."""

import re
from datetime import datetime
from typing import Annotated

from typer import BadParameter, Option

from posfee_gateway.cli.numbers import parse_time


def parse_bound(text: str) -> datetime:
    """A date or a time. A month, such as 2026-01, stands for its first day."""
    return parse_time(f"{text}-01" if re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", text) else text)


Since = Annotated[
    datetime | None,
    Option(parser=parse_bound, metavar="TIME", help="From this UTC date or time, included."),
]
Until = Annotated[
    datetime | None,
    Option(parser=parse_bound, metavar="TIME", help="Up to this UTC date or time, not included."),
]


def check_period(since: datetime | None, until: datetime | None) -> None:
    if since and until and since >= until:
        message = "must be later than --since, as it is not included"
        raise BadParameter(message, param_hint="--until")
