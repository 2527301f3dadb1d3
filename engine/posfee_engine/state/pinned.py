"""The book as it stood at one sequence, for a reader that takes its time.

Nothing is copied up front. The reader takes a few accounts at a time from the live ledger. Before
a write changes an account that the reader has yet to reach, the pin keeps what was there.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from posfee_engine.engine import Engine
from posfee_engine.ledger.entries import Effects
from posfee_engine.ledger.ints import Array, Ints, Mask
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.tables import Table
from posfee_engine.state.valuation import Marked

# Single writes keep a few rows each. Joined, the rows take far less memory.
_MOST_PARTS = 64


class Slice(NamedTuple):
    """A run of accounts. The tables' rows are in no order."""

    accounts: range
    # Columns: account, asset, balance.
    balances: Table
    # Columns: account, instrument, size, cost.
    positions: Table


class Pin:
    """Make it inside `engine.reading()`, read it after that has ended, and then release it."""

    def __init__(self, engine: Engine, ledger: Ledger) -> None:
        self._lock, self.ledger = engine.replica.changed, ledger
        self.assets = [asset for _, asset in sorted(ledger.assets.items())]
        self.marked = [
            Marked(instrument, ledger.mark(instrument))
            for _, instrument in sorted(ledger.instruments.items())
        ]
        self._rows = len(ledger.accounts) + ledger.positions.count
        self._unread = range(len(ledger.accounts))
        self._positions = _Kept(len(ledger.accounts))
        self._balances: dict[int, _Kept] = defaultdict(lambda: _Kept(self._unread.stop))
        ledger.watchers.append(self._keep)

    def release(self) -> None:
        with self._lock:
            self.ledger.watchers.remove(self._keep)

    def slices(self, rows: int) -> Iterator[Slice]:
        """Every account in the order of opening, in runs that average so many rows."""
        step = max(1, rows * self._unread.stop // self._rows)
        while run := self._unread[:step]:
            with self._lock:
                found = self._slice(run)
                self._unread = self._unread[step:]
            yield found

    def _slice(self, run: range) -> Slice:
        balances = []
        for asset in self.assets:
            kept = self._balances.get(asset.index) or _Kept(0)
            balances += [*kept.within(run), self._live_balances(asset.index, kept.others(run))]
        live = self._live_positions(self._positions.others(run))
        return Slice(run, _joined(balances), _joined([*self._positions.within(run), live]))

    def _keep(self, effects: Effects) -> None:
        for table in effects.postings:
            asset = table["asset"].array.item(0)
            if asset < len(self.assets):
                kept = self._balances[asset]
                if len(accounts := kept.claim(table["account"].array, self._unread)):
                    kept.add(self._live_balances(asset, accounts))
        for table in effects.positions:
            if len(accounts := self._positions.claim(table["account"].array, self._unread)):
                self._positions.add(self._live_positions(accounts))

    def _live_balances(self, asset: int, accounts: Array) -> Table:
        balances = self.ledger.balances[asset]
        accounts = accounts[balances.has_each(accounts)]
        return Table(
            account=Ints.indexes(accounts),
            asset=Ints.full(len(accounts), asset),
            balance=balances.take(accounts),
        )

    def _live_positions(self, accounts: Array) -> Table:
        positions = self.ledger.positions
        rows, owners = positions.open_rows_of(accounts)
        return Table(
            account=Ints.indexes(accounts[owners]),
            instrument=Ints.indexes(positions.instrument.take(rows)),
            size=Ints.of(positions.size.take(rows)),
            cost=positions.cost.take(rows),
        )


class _Kept:
    """What some accounts held before their first change."""

    def __init__(self, account_count: int) -> None:
        self._changed: Mask = np.zeros(account_count, np.bool_)
        self._parts: list[Table] = []
        self._recent: list[Table] = []

    def claim(self, accounts: Array, unread: range) -> Array:
        """Those of the accounts that are unread and now change for the first time."""
        accounts = accounts[(accounts >= unread.start) & (accounts < unread.stop)]
        accounts = np.unique(accounts[~self._changed[accounts]])
        self._changed[accounts] = True
        return accounts

    def add(self, table: Table) -> None:
        self._recent.append(table)
        if len(self._recent) >= _MOST_PARTS:
            self._parts.append(_joined(self._recent))
            self._recent = []

    def others(self, run: range) -> Array:
        if not (self._parts or self._recent):
            return np.arange(run.start, run.stop)
        return np.flatnonzero(~self._changed[run.start : run.stop]) + run.start

    def within(self, run: range) -> list[Table]:
        if not (self._parts or self._recent):
            return []
        kept = _joined([*self._parts, *self._recent])
        self._parts, self._recent = [kept], []
        accounts = kept["account"].array
        return [kept.take(np.flatnonzero((accounts >= run.start) & (accounts < run.stop)))]


def _joined(tables: list[Table]) -> Table:
    names = tables[0].columns if tables else ()
    return Table(**{name: Ints.concat([table[name] for table in tables]) for name in names})
