"""A batch of fills as columns, once both sides of each have been executed.

It is what the schemes see of a batch. Each fill has two sides, the buyer's first, so side 2 * i is
the buyer of fill i. Fills act in order: what an account has after a fill includes all before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.groups import running_totals, stable_order
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.margin import Exposures, account_exposures, exposures
from posfee_engine.ledger.ratios import Ratios
from posfee_engine.rules.book.batches import RowInstruments
from posfee_engine.rules.book.trade import Aggressor, Trade

_ACCOUNT_BITS = 32


class PositionColumns(NamedTuple):
    sizes: Ints
    costs: Ints


class Movements(NamedTuple):
    """Changes to balances. Each belongs to one fill, and is in that fill's asset."""

    fills: Array
    accounts: Array
    amounts: Ints


@dataclass
class FillColumns:
    ledger: Ledger
    # These are by fill.
    trades: Sequence[Trade]
    trade_ids: Sequence[str]
    aggressors: Sequence[Aggressor | None]
    instruments: RowInstruments
    # Neither is ever negative.
    exact_notionals: Ratios
    notionals: Ints
    # These are by side.
    accounts: Array
    before: PositionColumns
    after: PositionColumns
    _movements: list[Movements] = field(default_factory=list)

    def move(self, movements: Movements) -> None:
        """The caller writes the records that explain them."""
        self._movements.append(movements)

    def balances_after_last_move(self) -> Ints:
        """For each of the movements added last, the balance that it leaves."""
        fills, holders, places, amounts = self._all_movements()
        order = np.argsort(places * len(self.trades) + fills, kind="stable")
        totals = running_totals(amounts[order], places[order])
        last = _inverse(order)[len(order) - len(self._movements[-1].fills) :]
        opening = Ints.concat(
            [
                self.ledger.balances[asset].take(accounts)
                for asset, accounts, _ in _by_asset(holders)
            ]
        )
        return opening[places[order[last]]] + totals[last]

    def exposures_after(self, sides: Array) -> Exposures:
        """For each of these sides, its account's exposure in the asset just after the fill."""
        keys = self._holder_keys(np.arange(len(self.accounts)) // 2, self.accounts)
        holders, places = np.unique(keys, return_inverse=True)
        is_asked = np.zeros(len(holders), np.bool_)
        is_asked[places[sides]] = True
        # Every side of the accounts asked about, account by account.
        order = stable_order(places)
        order = order[is_asked[places[order]]]
        instruments = self.instruments.indexes[order // 2]
        before, after = (
            exposures(self.ledger, instruments, held.sizes[order], held.costs[order])
            for held in (self.before, self.after)
        )
        row_of = np.empty(len(places), np.int64)
        row_of[order] = np.arange(len(order))
        assets, accounts = _split(holders[is_asked])
        opening = account_exposures(self.ledger, accounts, assets)
        among_asked = (np.cumsum(is_asked) - 1)[places[sides]]
        return Exposures(
            *(
                start[among_asked] + running_totals(new - old, places[order])[row_of[sides]]
                for start, old, new in zip(opening, before, after, strict=True)
            )
        )

    def post(self, draft: Draft) -> None:
        _, holders, places, amounts = self._all_movements()
        totals = amounts.sum_by(places, len(holders))
        for asset, accounts, run in _by_asset(holders):
            draft.post_many(self.ledger.asset_at[asset], accounts, totals[run])

    def _all_movements(self) -> tuple[Array, Array, Array, Ints]:
        """Their fills, the distinct holders, each one's place among those, and their amounts."""
        fills, accounts, amounts = zip(*self._movements, strict=True)
        all_fills = np.concatenate(fills)
        keys = self._holder_keys(all_fills, np.concatenate(accounts))
        holders, places = np.unique(keys, return_inverse=True)
        return all_fills, holders, places, Ints.concat(amounts)

    def _holder_keys(self, fills: Array, accounts: Array) -> Array:
        """A holder is an account in one asset. Its key sorts by asset, then by account."""
        return self.instruments.asset_indexes[fills] << _ACCOUNT_BITS | accounts


def _split(holders: Array) -> tuple[Array, Array]:
    return holders >> _ACCOUNT_BITS, holders & (1 << _ACCOUNT_BITS) - 1


def _by_asset(holders: Array) -> list[tuple[int, Array, slice]]:
    """Sorted holders as an asset, its accounts, and their run among the holders."""
    assets, accounts = _split(holders)
    indexes, starts = np.unique(assets, return_index=True)
    runs = map(slice, starts.tolist(), [*starts[1:].tolist(), len(holders)])
    return [(asset, accounts[run], run) for asset, run in zip(indexes.tolist(), runs, strict=True)]


def _inverse(order: Array) -> Array:
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order))
    return places
