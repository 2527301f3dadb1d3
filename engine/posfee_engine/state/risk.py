"""Accounts in order of risk: the least equity per unit of maintenance margin first.

A page needs only its own accounts in order. Floats find those that could be on it, with room for
their error, and integers put them in order.
"""

import heapq
import threading
from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from posfee_engine.engine import Engine
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.ints import DIGIT_BITS, Array, Ints, Mask
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.margin import Holdings
from posfee_engine.state.directory import matching
from posfee_engine.state.valuation import Marked, Runs

# As a share of a ratio. A float's own error is a thousand times less.
_FLOAT_ERROR = 1e-12
# A ranking takes about 24 bytes an account. Those not used for longest go first.
_KEPT_RANKINGS, _KEPT_ACCOUNTS = 64, 2_000_000


class Standing(NamedTuple):
    """An account's place in the order, which also serves to go on after it."""

    equity: int
    margin: int
    account_id: str


@dataclass(frozen=True)
class Ranking:
    sequence: int
    account_ids: list[str]
    accounts: Array
    equities: Ints
    margins: Ints

    @property
    def needing_margin(self) -> int:
        return int(self.margins.positive.sum())

    @property
    def below_maintenance(self) -> int:
        return int(((self.equities - self.margins).negative & self.margins.positive).sum())

    def page(self, after: Standing | None, count: int) -> list[Standing]:
        needs_margin = self.margins.positive
        if after and not after.margin:
            return self._least(~needs_margin, after, count)
        found = self._least(needs_margin, after, count)
        return found + self._least(~needs_margin, None, count - len(found))

    def _least(self, among: Mask, after: Standing | None, count: int) -> list[Standing]:
        if not count:
            return []
        ratios = _floats(self.equities) / np.maximum(_floats(self.margins), 1)
        later, near = among, np.zeros_like(among)
        if after:
            start = after.equity / (after.margin or 1)
            near = among & (np.abs(ratios - start) <= abs(start) * _FLOAT_ERROR)
            later = among & ~near & (ratios > start)
        if len(open_ratios := ratios[later]) > count:
            end = np.partition(open_ratios, count - 1)[count - 1]
            later = later & (ratios <= end + abs(end) * _FLOAT_ERROR)
        rows = np.flatnonzero(near | later)
        equities, margins = self.equities[rows].to_list(), self.margins[rows].to_list()
        ids = map(self.account_ids.__getitem__, self.accounts[rows].tolist())

        # Two ratios that differ, differ by at least one over the product of their margins.
        bits = 2 * max(self.margins.bound, after.margin if after else 0).bit_length()
        keyed = (
            ((equity << bits) // (margin or 1), account_id, equity, margin)
            for equity, margin, account_id in zip(equities, margins, ids, strict=True)
        )
        if after:
            last = (after.equity << bits) // (after.margin or 1), after.account_id
            keyed = (each for each in keyed if each[:2] > last)
        least = heapq.nsmallest(count, keyed)
        return [Standing(equity, margin, account_id) for _, account_id, equity, margin in least]


class Rankings:
    """Keeps recent rankings, so that a list's later pages go on in the order of its first."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._lock = threading.Lock()
        self._kept: OrderedDict[tuple[str, str, int], Ranking] = OrderedDict()

    def get(self, asset: Asset, id_prefix: str, sequence: int = 0) -> Ranking:
        """The ranking made at that sequence if it is still kept, or else the current one."""
        with self._lock:
            for wanted in (sequence, self._engine.sync().sequence):
                if ranking := self._kept.get((asset.id, id_prefix, wanted)):
                    self._kept.move_to_end((asset.id, id_prefix, wanted))
                    return ranking
            ranking = self._rank(asset, id_prefix)
            self._kept[asset.id, id_prefix, ranking.sequence] = ranking
            while len(self._kept) > _KEPT_RANKINGS or self._takes_too_much():
                self._kept.popitem(last=False)
            return ranking

    def _takes_too_much(self) -> bool:
        accounts = sum(len(each.accounts) for each in self._kept.values())
        return len(self._kept) > 1 and accounts > _KEPT_ACCOUNTS

    def _rank(self, asset: Asset, id_prefix: str) -> Ranking:
        with self._engine.reading() as (ledger, head):
            ids, holders = ledger.accounts.as_arrow(), ledger.balances[asset.index].holders()
            balances = ledger.balances[asset.index].take(holders)
            pieces = _pieces(ledger, asset)
            most = len(ledger.instruments)
        owners = np.concatenate([holders[:0], *(accounts for accounts, _ in pieces)])

        def by_account(parts: list[Ints]) -> Ints:
            return Ints.concat(parts).sum_by(owners, len(ids), most)

        equities = by_account([runs.unrealized_pnl() for _, runs in pieces])[holders] + balances
        margins = by_account([runs.maintenance_margins() for _, runs in pieces])[holders]
        if id_prefix:
            kept = matching(ids, id_prefix)[holders]
            holders, equities, margins = holders[kept], equities[kept], margins[kept]
        return Ranking(head.sequence, ledger.accounts.ids, holders, equities, margins)


def _pieces(ledger: Ledger, asset: Asset) -> list[tuple[Array, Runs]]:
    """The asset's positions and their accounts, copied out so that the lock can be let go."""
    instruments = ledger.instruments_in(asset)
    marked = {each.index: Marked(each, ledger.mark(each)) for each in instruments}
    pieces = []
    for piece in Holdings.on(ledger, instruments).pieces():
        held = [marked[each.index] for each in piece.instruments]
        pieces.append((piece.accounts, Runs(held, piece.stops, piece.sizes, piece.costs)))
    return pieces


def _floats(column: Ints) -> NDArray[np.float64]:
    # From the sizes, as the limbs of a small negative number would cancel.
    total = np.zeros(len(column))
    for limb in reversed(abs(column).limbs):
        total = total * 2.0**DIGIT_BITS + limb
    return np.where(column.negative, -total, total)
