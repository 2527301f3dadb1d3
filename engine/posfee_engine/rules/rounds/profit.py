"""Paying from unrealized PnL.

Drawing x from a position adds x to its entry cost, which worsens its entry price. A position's
room is its profit, capped so that the entry price stays within the instrument's bounds.

An account's charges are paid in order, and each draw changes what the next can take. So the work
goes in waves: wave n pays the n-th unpaid charge of every account at once. An account with very
many such charges would need as many waves, so it is taken by itself, in one pass over its holdings.
"""

from dataclasses import dataclass

import numpy as np

from posfee_engine.ledger.columns import IntsColumn
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.groups import (
    expand_ranges,
    fill_in_order,
    run_starts,
    stable_order,
    start_of_run,
)
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.rounding import Round
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.book.executions import Execution, Reason

MAX_WAVES = 16


@dataclass
class Draws:
    # By charge.
    from_own: Ints
    from_others: Ints
    # By holding: its entry cost once all draws are made.
    costs: Ints


def draw_on_profit(
    draft: Draft,
    asset: Asset,
    holdings: Holdings,
    owners: Array,
    charged_rows: Array,
    charged_owners: Array,
    unpaid: Ints,
) -> Draws:
    """Pay what is unpaid of each charge from its own position, then from its account's others.

    Charges come grouped by owner, in the order of payment. Owners are numbered from zero.
    """
    by_owner = stable_order(owners)
    ends = np.cumsum(np.bincount(owners))
    begins = np.append(0, ends[:-1])
    by_row = stable_order(holdings.rows)
    own_holding = by_row[np.searchsorted(holdings.rows[by_row], charged_rows)]

    log = _DrawLog(holdings)
    counts = np.bincount(charged_owners)
    for owner in np.flatnonzero(counts > MAX_WAVES).tolist():
        charges = np.arange(*charged_owners.searchsorted([owner, owner + 1]))
        held = by_owner[begins[owner] : ends[owner]]
        log.draw_in_turn(charges, own_holding[charges], unpaid[charges], held)

    wave_of = np.arange(len(unpaid)) - start_of_run(charged_owners)
    in_waves = np.flatnonzero(counts[charged_owners] <= MAX_WAVES)
    in_waves = in_waves[stable_order(wave_of[in_waves])]
    for charges in np.split(in_waves, run_starts(wave_of[in_waves])[1:]):
        own = own_holding[charges]
        taken = log.room.take(own).minimum(unpaid[charges])
        log.draw(charges, own, taken)

        rest = unpaid[charges] - taken
        charges, rest = charges[rest.positive], rest[rest.positive]
        places, charge_of = expand_ranges(
            begins[charged_owners[charges]], ends[charged_owners[charges]]
        )
        others = by_owner[places]
        log.draw(charges[charge_of], others, fill_in_order(rest, log.room.take(others), charge_of))

    charges, drawn_on, amounts, costs_after = log.in_order()
    draft.record_many(Execution, _executions(asset, holdings, drawn_on, amounts, costs_after))
    from_own = amounts.only(drawn_on == own_holding[charges]).sum_by(charges, len(unpaid))
    from_all = amounts.sum_by(charges, len(unpaid))
    return Draws(from_own, from_all - from_own, log.costs.take(np.arange(len(holdings))))


class _DrawLog:
    """The room and the cost that each holding has left, and every draw so far."""

    def __init__(self, holdings: Holdings) -> None:
        self.room = IntsColumn.of(_room(holdings))
        self.costs = IntsColumn.of(holdings.costs)
        self._draws: list[tuple[Array, Array, Ints, Ints]] = []

    def draw(self, charges: Array, holdings: Array, amounts: Ints) -> None:
        real = np.flatnonzero(amounts.positive)
        charges, holdings, amounts = charges[real], holdings[real], amounts[real]
        costs = self.costs.take(holdings) + amounts
        self.costs.put(holdings, costs)
        self.room.put(holdings, self.room.take(holdings) - amounts)
        self._draws.append((charges, holdings, amounts, costs))

    def draw_in_turn(self, charges: Array, own: Array, unpaid: Ints, holdings: Array) -> None:
        """Pay one account's charges. Its holdings must rise."""
        room, costs = self.room.take(holdings).to_list(), self.costs.take(holdings).to_list()
        draws, first_with_room = [], 0
        rows = charges.tolist(), holdings.searchsorted(own).tolist(), unpaid.to_list()
        for charge, place, rest in zip(*rows, strict=True):
            while True:
                if amount := min(rest, room[place]):
                    rest -= amount
                    room[place] -= amount
                    costs[place] += amount
                    draws.append((charge, place, amount, costs[place]))
                while first_with_room < len(room) and not room[first_with_room]:
                    first_with_room += 1
                if not rest or first_with_room == len(room):
                    break
                place = first_with_room
        if draws:
            paying, places, *figures = zip(*draws, strict=True)
            amounts, costs_after = map(Ints.from_list, figures)
            self._draws.append((np.array(paying), holdings[list(places)], amounts, costs_after))
            self.costs.put(holdings, Ints.from_list(costs))

    def in_order(self) -> tuple[Array, Array, Ints, Ints]:
        """Each draw's charge, holding, amount and resulting cost, in order of charge."""
        charges, holdings, amounts, costs = zip(*self._draws, strict=True)
        all_charges = np.concatenate(charges)
        order = stable_order(all_charges)
        return (
            all_charges[order],
            np.concatenate(holdings)[order],
            Ints.concat(amounts)[order],
            Ints.concat(costs)[order],
        )


def _room(holdings: Holdings) -> Ints:
    worth = holdings.values
    short = holdings.sizes.negative
    highest = [instrument.risk.max_price for instrument in holdings.instruments]
    lowest = [instrument.risk.min_price for instrument in holdings.instruments]
    for bounds, side in ((highest, ~short), (lowest, short)):
        if any(bounds):
            beyond = (worth - holdings.value_at(bounds, Round.DOWN)).at_least_zero()
            worth -= beyond.only(side & holdings.where([bound is not None for bound in bounds]))
    return (worth - holdings.costs).at_least_zero()


def _executions(
    asset: Asset, holdings: Holdings, drawn_on: Array, amounts: Ints, costs: Ints
) -> Table:
    """Two records a draw: the position closes at its new entry price, and opens there again."""
    draw = np.repeat(np.arange(len(drawn_on)), 2)
    closing = np.tile([True, False], len(drawn_on))
    held = drawn_on[draw]
    return Table(
        account=Ints.indexes(holdings.accounts[held]),
        asset=Ints.full(len(draw), asset.index),
        instrument_id=Ints.indexes(holdings.instrument_indexes[held]),
        size=holdings.sizes[held].negated_where(closing),
        value=costs[draw].negated_where(closing),
        realized_pnl=amounts[draw].only(closing),
        reason=Ints.full(len(draw), int(Reason.PAYMENT_BY_UNREALIZED_PNL)),
    )
