"""Executing a batch of fills as columns. `executions` does the same for one fill."""

from collections.abc import Sequence
from itertools import chain, islice

import numpy as np

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.groups import run_starts, running_totals
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.limits import MAX_SIZE
from posfee_engine.ledger.ratios import Ratios
from posfee_engine.ledger.records import without_blanks
from posfee_engine.ledger.rounding import round_half_away
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.book.batches import (
    RowInstruments,
    columns_of,
    customer_indexes,
    rounded_values,
)
from posfee_engine.rules.book.executions import Execution, Reason
from posfee_engine.rules.book.fill_columns import FillColumns, Movements, PositionColumns
from posfee_engine.rules.book.trade import Mode, Trade
from posfee_engine.rules.command import NeedsRows
from posfee_engine.rules.seam import schemes

_ORDINARY_MODES = {Mode.CONTINUOUS, Mode.BATCH_AUCTION}


def execute_batch(draft: Draft, trades: Sequence[Trade]) -> FillColumns:
    """Set the positions and record the executions. The caller posts the balances."""
    rows, ledger = columns_of(trades), draft.ledger
    instruments = RowInstruments.live(draft, rows["instrument_id"])
    if not set(rows["mode"]) <= _ORDINARY_MODES or not all(
        map(schemes(draft).takes_columns, instruments.distinct)
    ):
        raise NeedsRows
    buyers = customer_indexes(draft, rows["buyer_account_id"])
    sellers = customer_indexes(draft, rows["seller_account_id"])
    accounts = np.column_stack([buyers, sellers]).ravel()
    prices = Ratios.read(rows["price_text"])
    if (
        accounts.max() >= len(ledger.accounts)
        or (buyers == sellers).any()
        or instruments.out_of_bounds(prices).any()
    ):
        raise NeedsRows

    fill_sizes = Ints.from_list(rows["size"])
    exact_values = instruments.exact_values(fill_sizes, prices)
    fill_values = rounded_values(exact_values)
    fills, sells = np.divmod(np.arange(len(accounts)), 2)
    sizes = fill_sizes[fills].negated_where(sells == 1)
    values = fill_values[fills].negated_where(sells == 1)
    before, after = _move_positions(draft, instruments, prices, accounts, sizes, values)
    realized = after.costs - before.costs - values

    records = Table(
        account=Ints.indexes(accounts),
        asset=Ints.indexes(instruments.asset_indexes[fills]),
        balance_change=realized,
        instrument_id=Ints.indexes(instruments.indexes[fills]),
        size=sizes,
        price=prices.as_price_column()[fills],
        value=values,
        realized_pnl=realized,
        reason=Ints.full(len(accounts), Reason.TRADE),
        trade_id=list(chain.from_iterable(zip(rows["trade_id"], rows["trade_id"], strict=True))),
    )
    draft.record_many(Execution, without_blanks(records))
    executed = FillColumns(
        ledger=ledger,
        trades=trades,
        trade_ids=rows["trade_id"],
        aggressors=rows["aggressor"],
        instruments=instruments,
        exact_notionals=Ratios(abs(exact_values.numerators), exact_values.denominators),
        notionals=abs(fill_values),
        accounts=accounts,
        before=before,
        after=after,
    )
    executed.move(Movements(fills, accounts, realized))
    return executed


def _move_positions(
    draft: Draft,
    instruments: RowInstruments,
    prices: Ratios,
    accounts: Array,
    sizes: Ints,
    values: Ints,
) -> tuple[PositionColumns, PositionColumns]:
    """Each side's position before its fill and after it."""
    # Sorted so that the sides of one position are adjacent, in the order of their fills.
    keys = accounts * len(instruments.distinct) + instruments.places.repeat(2)
    order = np.argsort(keys, kind="stable")
    keys, accounts, fills = keys[order], accounts[order], order // 2
    sizes, values, indexes = sizes[order], values[order], instruments.indexes[fills]
    firsts = run_starts(keys)
    lengths = np.diff(firsts, append=len(keys))
    lasts = firsts + lengths - 1

    positions, where = draft.ledger.positions, (accounts[firsts], indexes[firsts])
    new_sizes = Ints.of(positions.sizes_of(*where).repeat(lengths)) + running_totals(sizes, keys)
    if new_sizes.exceeds(MAX_SIZE):
        raise NeedsRows
    old_sizes = new_sizes - sizes
    reduces = old_sizes.nonzero & (old_sizes.negative != sizes.negative)
    flips = reduces & new_sizes.nonzero & (new_sizes.negative != old_sizes.negative)
    # A flip closes the position whole, and opens the rest at the fill's price.
    flipped = RowInstruments(instruments.distinct, instruments.places[fills[flips]])
    reopened = rounded_values(flipped.exact_values(new_sizes[flips], prices.take(fills[flips])))
    added = values.only(~reduces).replaced(np.flatnonzero(flips), reopened)
    held = abs(old_sizes)
    closed = abs(sizes).minimum(held).only(reduces)

    opening_costs = positions.costs_of(*where)
    new_costs = _running_costs(opening_costs, lengths, added, closed, held)
    old_costs = new_costs[np.arange(len(keys)) - 1].replaced(firsts, opening_costs)
    draft.set_positions(
        Table(
            account=Ints.indexes(where[0]),
            instrument=Ints.indexes(where[1]),
            size=new_sizes[lasts],
            cost=new_costs[lasts],
        )
    )
    by_side = np.argsort(order)
    return (
        PositionColumns(old_sizes[by_side], old_costs[by_side]),
        PositionColumns(new_sizes[by_side], new_costs[by_side]),
    )


def _running_costs(opening: Ints, lengths: Array, added: Ints, closed: Ints, held: Ints) -> Ints:
    """Closing part of what is held releases cost pro rata, rounded, so each step needs the last."""
    steps = zip(added.to_list(), closed.to_list(), held.to_list(), strict=True)
    costs = []
    for cost, length in zip(opening.to_list(), lengths.tolist(), strict=True):
        for more, part, whole in islice(steps, length):
            if part:
                cost -= round_half_away(cost * part, whole)
            cost += more
            costs.append(cost)
    return Ints.from_list(costs)
