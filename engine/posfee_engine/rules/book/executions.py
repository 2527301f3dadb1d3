"""How a fill changes a position, and the record that shows it."""

from enum import IntEnum
from fractions import Fraction

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import MAX_SIZE
from posfee_engine.ledger.positions import Position
from posfee_engine.ledger.records import Field, RecordKind, price_column
from posfee_engine.ledger.rounding import Round, divide
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.schemes.minority.accrual import settle_resize


class Reason(IntEnum):
    UNSPECIFIED = 0
    TRADE = 1
    PAYMENT_BY_UNREALIZED_PNL = 2
    LIQUIDATION = 3
    MATCHING_CYCLE = 4


def _with_price(table: Table, ledger: Ledger) -> Table:
    """A round stores no prices: each is implied by a size and a value."""
    if "price" in table.columns:
        return table
    rows = zip(*(table[name].to_list() for name in ("instrument_id", "size", "value")), strict=True)
    prices = [ledger.instrument_at[index].implied_price(size, value) for index, size, value in rows]
    return Table(**table.columns, price=Ints.from_list(prices))


EXECUTION = RecordKind(
    "execution",
    {
        "instrument_id": Field.INSTRUMENT,
        "size": Field.INTEGER,
        "price": Field.PRICE,
        "value": Field.AMOUNT,
        "realized_pnl": Field.AMOUNT,
        "reason": tuple(Reason.__members__),
        "trade_id": Field.TEXT,
    },
    _with_price,
)


def after_fill(
    held: Position, instrument: Instrument, size: int, value: int, price: Fraction
) -> Position:
    """The position after it buys `size` contracts for `value`."""
    remaining = held.size + size
    if held.size * size >= 0:
        return Position(remaining, held.cost + value)
    if held.size * remaining < 0:
        return Position(remaining, instrument.value(remaining, price))
    released = divide(held.cost * abs(size), abs(held.size), Round.HALF_AWAY)
    return Position(remaining, held.cost - released)


def execute(
    draft: Draft,
    account_id: str,
    instrument: Instrument,
    size: int,
    price: Fraction,
    value: int,
    field: str,
    reason: Reason = Reason.TRADE,
    trade_id: str = "",
) -> None:
    """Fill one side. What the fill's value does not add to the entry cost is realized."""
    held = draft.position(account_id, instrument)
    position = after_fill(held, instrument, size, value, price)
    if max(abs(position.size), abs(size)) > MAX_SIZE:
        problem = f"takes {account_id!r} past 10^18 contracts of {instrument.id}"
        raise Invalid(field, problem, "SIZE_OUT_OF_RANGE")
    realized = position.cost - held.cost - value
    draft.set_position(account_id, instrument, position)
    shown = instrument.index, size, price_column(price), value, realized, int(reason), trade_id
    draft.record(EXECUTION, account_id, instrument.asset, realized, *shown)
    settle_resize(draft, account_id, instrument, held.size, position.size)
