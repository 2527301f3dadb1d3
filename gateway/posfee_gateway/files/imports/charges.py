"""A round's charges from a file."""

from decimal import Decimal
from pathlib import Path

from posfee_engine.ledger.checks import checked_id, checked_price
from posfee_engine.ledger.decimals import parse_decimal
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.limits import MAX_INSTRUMENTS, MAX_SIZE, RATE_PLACES
from posfee_gateway.client import cost_per, rate_at, rate_at_mark
from posfee_gateway.client.models import Charge
from posfee_gateway.files.imports.columns import Cell, Columns
from posfee_gateway.files.imports.kinds import PAST_INSTRUMENTS
from posfee_gateway.files.imports.reading import Dialect, Reader

_COLUMNS = Columns(
    {"instrument_id": Cell.ID},
    {
        "rate": Cell.RATE,
        "reference_price": Cell.NUMBER,
        "cost": Cell.NUMBER,
        "contracts": Cell.WHOLE,
    },
    closed=True,
)


def read_charges(path: Path, dialect: Dialect, *, at_mark: bool) -> dict[int, Charge]:
    """By row. With `at_mark`, a rate that has no price takes the mark."""
    charges, first_rows = {}, dict[str, int]()
    with Reader(path, _COLUMNS, dialect, MAX_INSTRUMENTS, PAST_INSTRUMENTS) as reader:
        for row, values in reader.rows():
            try:
                charges[row] = charge = _charge(values, at_mark)
                if (first := first_rows.setdefault(charge.instrument_id, row)) != row:
                    raise Invalid("instrument_id", f"repeats row {first}")
            except Invalid as error:
                reader.problems.blame(row, error)
        reader.problems.raise_any()
    return charges


def _charge(values: dict[str, str], at_mark: bool) -> Charge:
    instrument_id = checked_id(values.get("instrument_id", ""), "instrument_id")
    for name in values.keys() & {"rate", "cost"}:
        parse_decimal(values[name], name, RATE_PLACES)
    if "reference_price" in values:
        checked_price(values["reference_price"], "reference_price")
    if "cost" in values:
        if clash := values.keys() & {"rate", "reference_price"}:
            raise Invalid(min(clash), "cannot be given with cost")
        if not 1 <= (contracts := int(values.get("contracts", 1))) <= MAX_SIZE:
            raise Invalid("contracts", "must be from 1 to 10^18")
        return cost_per(instrument_id, Decimal(values["cost"]), contracts)
    if "rate" not in values:
        raise Invalid("rate", "is required, or else cost")
    if "contracts" in values:
        raise Invalid("contracts", "goes with cost")
    if "reference_price" in values:
        return rate_at(instrument_id, Decimal(values["rate"]), Decimal(values["reference_price"]))
    if not at_mark:
        raise Invalid("reference_price", "is required, unless --at-mark is given")
    return rate_at_mark(instrument_id, Decimal(values["rate"]))
