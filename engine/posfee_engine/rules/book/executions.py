"""How a fill changes a position, and the record that shows it."""

from enum import IntEnum
from fractions import Fraction

from posfee_engine.ledger.accounts import is_system
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import Instrument, within_limit
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import MAX_SIZE
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.positions import Position
from posfee_engine.ledger.records import (
    Amount,
    Price,
    Record,
    record_kind,
)
from posfee_engine.ledger.rounding import Round, divide
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.seam import schemes


class Reason(IntEnum):
    UNSPECIFIED = 0
    TRADE = 1
    PAYMENT_BY_UNREALIZED_PNL = 2
    LIQUIDATION = 3
    MATCHING_CYCLE = 4
    SETTLEMENT = 5


def _with_price(table: Table, ledger: Ledger) -> Table:
    """A round stores no prices: each is implied by a size and a value."""
    if "price" in table.columns:
        return table
    rows = zip(*(table[name].to_list() for name in ("instrument_id", "size", "value")), strict=True)
    prices = [ledger.instrument_at[index].implied_price(size, value) for index, size, value in rows]
    return Table(**table.columns, price=Ints.from_list(prices))


@record_kind("execution", _with_price)
class Execution(Record, frozen=True, kw_only=True):
    instrument: Instrument
    size: int
    price: Price
    value: Amount
    realized_pnl: Amount
    reason: Reason
    trade_id: str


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


def needs_admin(draft: Draft, account_id: str, instrument: Instrument) -> bool:
    """Whether this caller may only unwind the account's position."""
    return (
        not draft.caller.is_admin
        and is_system(account_id)
        and not schemes(draft).is_venue(account_id, instrument)
    )


def require_may_resize(
    draft: Draft, account_id: str, instrument: Instrument, new_size: int, field: str
) -> None:
    """A feeder may unwind a position of the ledger's own, and only an admin may add to its risk."""
    if not needs_admin(draft, account_id, instrument):
        return
    held = draft.position(account_id, instrument).size
    shrinks = held * new_size >= 0 and abs(new_size) < abs(held)
    if new_size and not shrinks:
        draft.require_may_charge(account_id, field)


def execute(
    draft: Draft,
    account_id: str,
    instrument: Instrument,
    *,
    size: int,
    price: Fraction,
    value: int,
    field: str,
    reason: Reason,
    trade_id: str = "",
) -> int:
    """Fill one side, and return what it realized: the value that did not go to the entry cost."""
    held = draft.position(account_id, instrument)
    position = after_fill(held, instrument, size, value, price)
    # The fund takes whatever is liquidated, and may then unwind it.
    grows_too_large = abs(position.size) > max(MAX_SIZE, abs(held.size))
    if grows_too_large and reason not in (Reason.LIQUIDATION, Reason.SETTLEMENT):
        problem = f"takes {account_id!r} past 10^18 contracts of {instrument.id}"
        raise Invalid(field, problem, "SIZE_OUT_OF_RANGE")
    realized = position.cost - held.cost - value
    draft.set_position(account_id, instrument, position)
    draft.record(
        Execution(
            account=account_id,
            asset=instrument.asset,
            balance_change=realized,
            instrument=instrument,
            size=size,
            price=price,
            value=value,
            realized_pnl=realized,
            reason=reason,
            trade_id=trade_id,
        )
    )
    schemes(draft).resized(account_id, instrument, held.size, position.size)
    return realized


def exchange(
    draft: Draft,
    instrument: Instrument,
    account_id: str,
    other_id: str,
    *,
    size: int,
    price: Fraction,
    field: str,
    reason: Reason,
    trade_id: str = "",
) -> dict[str, int]:
    """The account buys `size` from the other. Returns what each realized, by ID."""
    value = within_limit(instrument.value(size, price), field)
    return {
        side_id: execute(
            draft,
            side_id,
            instrument,
            size=sign * size,
            price=price,
            value=sign * value,
            field=field,
            reason=reason,
            trade_id=trade_id,
        )
        for side_id, sign in ((account_id, 1), (other_id, -1))
    }


def close_with_schemes(draft: Draft, holdings: Holdings) -> Ints:
    """Tell the schemes that these positions have closed. Returns what each holder was paid."""
    everyone, ids, paid = schemes(draft), draft.ledger.accounts.ids, []

    def close(account_id: str, instrument: Instrument, size: int) -> int:
        before = draft.balance(account_id, instrument.asset)
        everyone.resized(account_id, instrument, size, 0)
        return draft.balance(account_id, instrument.asset) - before

    for instrument, run in holdings.runs():
        if everyone.watches_sizes(instrument):
            rows = zip(holdings.accounts[run].tolist(), holdings.sizes[run].to_list(), strict=True)
            paid.append(Ints.from_list([close(ids[at], instrument, size) for at, size in rows]))
        else:
            paid.append(Ints.full(run.stop - run.start))
    return Ints.concat(paid)
