"""Liquidation: positions pass to the insurance fund at the mark, then equity follows."""

from fractions import Fraction

import numpy as np

from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.limits import MAX_SIDE_CONTRACTS, PRICE_PLACES
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.records import (
    Amount,
    Record,
    price_column,
    record_kind,
)
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.book.executions import Execution, Reason, close_with_schemes, execute


@record_kind("balance_reset")
class BalanceReset(Record, frozen=True, kw_only=True):
    amount: Amount


@record_kind("liquidation")
class Liquidation(Record, frozen=True, kw_only=True):
    positions: int
    equity: Amount
    surplus: Amount


def liquidate(
    draft: Draft,
    asset: Asset,
    accounts: Array,
    balances: Ints,
    shortfalls: Ints,
    holdings: Holdings,
    owners: Array,
    costs: Ints,
) -> None:
    """Have the fund pay the accounts' shortfalls, and leave each account flat.

    An account keeps its equity beyond maintenance margin. It has any only where a price bound
    kept the round from drawing on its profit.
    """
    common = {"account": Ints.of(accounts), "asset": Ints.full(len(accounts), asset.index)}
    draft.record_many(BalanceReset, Table(**common, amount=shortfalls))
    draft.post(INSURANCE, asset, -shortfalls.sum(), "BALANCE_RESETS")

    realized = holdings.values - costs
    flat = Ints.full(len(holdings))
    draft.set_positions(holdings.as_table(flat, flat))
    draft.record_many(Execution, _closing_executions(draft, asset, holdings, realized))
    _take_over(draft, holdings)

    released = close_with_schemes(draft, holdings).sum_by(owners, len(accounts))
    equity = balances + realized.sum_by(owners, len(accounts)) + released
    margin = holdings.maintenance_margins(costs).sum_by(owners, len(accounts))
    surplus = (equity - shortfalls - margin).at_least_zero()
    passed = equity - surplus
    counts = Ints.of(np.bincount(owners, minlength=len(accounts)))
    draft.record_many(
        Liquidation,
        Table(**common, balance_change=-passed, positions=counts, equity=passed, surplus=surplus),
    )
    draft.post_many(asset, accounts, surplus - balances - released)
    draft.post(INSURANCE, asset, passed.sum(), "LIQUIDATED_EQUITY")


def _closing_executions(draft: Draft, asset: Asset, holdings: Holdings, realized: Ints) -> Table:
    return Table(
        account=Ints.indexes(holdings.accounts),
        asset=Ints.full(len(holdings), asset.index),
        balance_change=realized,
        instrument_id=Ints.indexes(holdings.instrument_indexes),
        size=-holdings.sizes,
        price=Ints.concat([_prices(draft, holdings, *each) for each in holdings.runs()]),
        value=-holdings.values,
        realized_pnl=realized,
        reason=Ints.full(len(holdings), int(Reason.LIQUIDATION)),
    )


def _prices(draft: Draft, holdings: Holdings, instrument: Instrument, run: slice) -> Ints:
    """The mark, or where there is none yet, each position's own entry price."""
    if mark := draft.mark(instrument):
        return Ints.full(run.stop - run.start, price_column(mark))
    rows = zip(holdings.sizes[run].to_list(), holdings.values[run].to_list(), strict=True)
    return Ints.from_list([instrument.implied_price(size, value) for size, value in rows])


def _take_over(draft: Draft, holdings: Holdings) -> None:
    """The fund takes each instrument's longs in one fill, then its shorts in another."""
    count = len(holdings.instruments)
    sides = 2 * holdings.by_run(list(range(count))) + holdings.sizes.negative
    sizes = holdings.sizes.sum_by(sides, 2 * count).to_list()
    values = holdings.values.sum_by(sides, 2 * count).to_list()
    for side, (size, value) in enumerate(zip(sizes, values, strict=True)):
        if size:
            instrument = holdings.instruments[side // 2]
            _require_room(draft, instrument, size)
            price = draft.mark(instrument) or _price_at_cost(instrument, size, value)
            execute(
                draft,
                INSURANCE,
                instrument,
                size=size,
                price=price,
                value=value,
                field="charges",
                reason=Reason.LIQUIDATION,
            )


def _require_room(draft: Draft, instrument: Instrument, size: int) -> None:
    """Only format 1 let a side grow past what one position, or one record's size, can hold."""
    held = draft.position(INSURANCE, instrument).size
    if max(abs(size), abs(held + size)) > MAX_SIDE_CONTRACTS:
        problem = (
            f"would leave the insurance fund with more than 2^63 - 1 contracts of {instrument.id}; "
            "reduce the positions that it would liquidate"
        )
        raise Invalid("charges", problem, "SIZE_OUT_OF_RANGE", instrument_id=instrument.id)


def _price_at_cost(instrument: Instrument, size: int, value: int) -> Fraction:
    return Fraction(max(1, instrument.implied_price(size, value)), 10**PRICE_PLACES)
