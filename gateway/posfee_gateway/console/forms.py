"""What people type into forms: dates, and a round's charges."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import TypeVar

from posfee_gateway.client import InvalidArgument, cost_per, rate_at, rate_at_mark
from posfee_gateway.client.models import Charge
from posfee_gateway.client.numbers import parse_number, parse_rate, parse_whole
from posfee_gateway.client.paging import Period

_T = TypeVar("_T")


@dataclass(frozen=True)
class TermsRow:
    """An instrument in a form. Its inputs are named as in "rate:BTC-PERP"."""

    instrument_id: str
    asset_id: str
    by_contract: bool
    positions: int
    # The reference price if none is typed. With None it is the mark at the preview.
    price: Decimal | None = None
    # The mark, or in a reversal what the round charged, to look at while typing.
    mark: Decimal | None = None
    charged: Charge | None = None


def read_charges(fields: Mapping[str, str], rows: Iterable[TermsRow]) -> list[Charge]:
    """A row with no terms takes the form's own `rate`, and is left out if there is none."""
    common_rate = _read(fields, "rate", "The rate", parse_rate)
    by_id = {row.instrument_id: row for row in rows}
    for name, text in fields.items():
        instrument_id = name.partition(":")[2]
        if instrument_id and text.strip() and instrument_id not in by_id:
            raise _bad(name, f"{instrument_id} can no longer be charged")
    charges = [
        charge
        for row in by_id.values()
        if (charge := _fixed(fields, row) if row.by_contract else _rated(fields, row, common_rate))
    ]
    if common_rate is not None and all(row.by_contract for row in by_id.values()):
        raise _bad("rate", "No instrument here is charged by a rate; give each one a cost")
    return charges


def read_period(fields: Mapping[str, str]) -> Period:
    """From the start of the day `from` to the end of the day `to`, in UTC."""
    since = _read(fields, "from", "The first day", _midnight)
    last = _read(fields, "to", "The last day", _midnight)
    if since and last and last < since:
        raise _bad("to", "The last day is before the first")
    return Period(since=since, until=last + timedelta(days=1) if last else None)


def _rated(fields: Mapping[str, str], row: TermsRow, common_rate: Decimal | None) -> Charge | None:
    name = row.instrument_id
    own_rate = _read(fields, f"rate:{name}", f"The rate of {name}", parse_rate)
    own_price = _read(fields, f"price:{name}", f"The reference price of {name}", parse_number)
    rate = common_rate if own_rate is None else own_rate
    price = row.price if own_price is None else own_price
    if rate is None:
        if own_price is not None:
            raise _bad(f"rate:{name}", f"{name} has a reference price and no rate")
        return None
    return rate_at_mark(name, rate) if price is None else rate_at(name, rate, price)


def _fixed(fields: Mapping[str, str], row: TermsRow) -> Charge | None:
    name = row.instrument_id
    cost = _read(fields, f"cost:{name}", f"The cost of {name}", parse_number)
    contracts = _read(fields, f"contracts:{name}", f"The contracts of {name}", parse_whole)
    if cost is None:
        if contracts is not None:
            raise _bad(f"cost:{name}", f"{name} has a number of contracts and no cost")
        return None
    return cost_per(name, cost, 1 if contracts is None else contracts)


def _read(
    fields: Mapping[str, str], name: str, label: str, parse: Callable[[str], _T]
) -> _T | None:
    if not (text := fields.get(name, "").strip()):
        return None
    try:
        return parse(text)
    except ValueError as error:
        raise _bad(name, f"{label}: {error}") from None


def _midnight(text: str) -> datetime:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = None
    if day is None or not 1970 <= day.year < date.max.year:
        raise ValueError("write a day from 1970 on, such as 2026-01-05")
    return datetime.combine(day, time(), UTC)


def _bad(name: str, message: str) -> InvalidArgument:
    return InvalidArgument(message, "INVALID_FIELD", {"field": name})
