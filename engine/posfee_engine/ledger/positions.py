"""Every position, as columns.

A row holds an account, an instrument, a size and an entry cost. It is made when the account first
takes a position in the instrument, and stays, at size zero, once that position is closed. Rows
exist in memory only: entries name a position by its account and instrument.

New rows go at the end. When they have grown to a good share of all rows, the rows are sorted by
instrument and account and the closed ones dropped, so that a round reads memory front to back.

Two indexes find rows without an object per position: each instrument lists its rows, and each
account's rows are chained from `_first` through `_next`.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from posfee_engine.ledger.columns import IntsColumn, Vector, with_room
from posfee_engine.ledger.groups import run_starts, stable_order
from posfee_engine.ledger.ints import Array, Index, Ints

NO_ROW = -1
# Below this many chains, walking each in Python beats stepping them together in NumPy.
_FEW_CHAINS = 16
# Sorting again after growth of one part in this many costs a constant amount for each new row.
_UNSORTED_SHARE = 8
_MIN_UNSORTED_ROWS = 256


class Position(NamedTuple):
    size: int = 0
    cost: int = 0


class Positions:
    def __init__(self) -> None:
        self._clear(accounts=0)

    def _clear(self, accounts: int) -> None:
        self.count = self._sorted_count = 0
        self.account: Index = np.zeros(0, np.int32)
        self.instrument: Index = np.zeros(0, np.int16)
        self.size: Array = np.zeros(0, np.int64)
        self._next: Index = np.zeros(0, np.int32)
        self._first: Index = np.full(accounts, NO_ROW, np.int32)
        self._rows: dict[int, Vector] = defaultdict(partial(Vector, np.int32))
        self.cost = IntsColumn()

    def reserve_accounts(self, count: int) -> None:
        self._first = with_room(self._first, count, NO_ROW)

    def get(self, account: int, instrument: int) -> Position:
        row = self._find(account, instrument)
        return Position() if row == NO_ROW else self._at(row)

    def of_account(self, account: int) -> dict[int, Position]:
        """The account's open positions, by instrument index."""
        rows = self._chain(self._first.item(account))
        return {self.instrument.item(row): self._at(row) for row in rows if self.size.item(row)}

    def open_rows(self, instrument: int) -> Array:
        if instrument not in self._rows:
            return np.zeros(0, np.int64)
        rows = self._rows[instrument].values.astype(np.int64)
        sizes = self.size[rows]
        return rows if sizes.all() else rows[sizes != 0]

    def rows_by_account(self, instrument: int) -> Array:
        rows = self.open_rows(instrument)
        return rows[stable_order(self.account[rows])]

    def open_rows_of(self, accounts: Index) -> tuple[Array, Array]:
        """The open rows of these accounts, and for each the place of its account among them."""
        found_rows, found_owners = [], []
        rows, owners = self._first[accounts].astype(np.int64), np.arange(len(accounts))
        while True:
            live = np.flatnonzero(rows != NO_ROW)
            rows, owners = rows[live], owners[live]
            if len(rows) < _FEW_CHAINS:
                break
            found_rows.append(rows)
            found_owners.append(owners)
            rows = self._next[rows].astype(np.int64)
        tails = [list(self._chain(row)) for row in rows.tolist()]
        found_rows.append(np.array([row for tail in tails for row in tail], np.int64))
        found_owners.append(np.repeat(owners, np.array([len(tail) for tail in tails], np.int64)))
        rows, owners = np.concatenate(found_rows), np.concatenate(found_owners)
        is_open = self.size[rows] != 0
        return rows[is_open], owners[is_open]

    def costs_of(self, accounts: Index, instruments: Index) -> Ints:
        """The entry costs of these positions: zero for one, or an account, that is not there."""
        known = np.flatnonzero(accounts < len(self._first))
        rows = self._find_all(accounts[known], instruments[known])
        held = rows != NO_ROW
        return Ints.full(len(accounts)).replaced(known[held], self.cost.take(rows[held]))

    def set(self, accounts: Index, instruments: Index, sizes: Array, costs: Ints) -> None:
        """Overwrite positions, none of them given twice."""
        rows = self._find_all(accounts, instruments)
        new = np.flatnonzero(rows == NO_ROW)
        if len(new):
            rows[new] = self._append(accounts[new], instruments[new])
        self.size[rows] = sizes
        self.cost.put(rows, costs)

    def sort_if_due(self) -> None:
        unsorted = self.count - self._sorted_count
        if unsorted < max(_MIN_UNSORTED_ROWS, self._sorted_count // _UNSORTED_SHARE):
            return
        rows = np.concatenate([self.rows_by_account(each) for each in sorted(self._rows)])
        if len(rows) < self.count or (rows[1:] < rows[:-1]).any():
            kept = self.account[rows], self.instrument[rows], self.size[rows], self.cost.take(rows)
            self._clear(len(self._first))
            self.set(*kept)
        self._sorted_count = self.count

    def _at(self, row: int) -> Position:
        return Position(self.size.item(row), self.cost.get(row))

    def _chain(self, row: int) -> Iterator[int]:
        while row != NO_ROW:
            yield row
            row = self._next.item(row)

    def _find(self, account: int, instrument: int) -> int:
        row: int = self._first.item(account)
        while row != NO_ROW and self.instrument.item(row) != instrument:
            row = self._next.item(row)
        return row

    def _find_all(self, accounts: Index, instruments: Index) -> Array:
        rows: Array = self._first[accounts].astype(np.int64)
        seeking = np.flatnonzero(rows != NO_ROW)
        while len(seeking) >= _FEW_CHAINS:
            seeking = seeking[self.instrument[rows[seeking]] != instruments[seeking]]
            rows[seeking] = self._next[rows[seeking]]
            seeking = seeking[rows[seeking] != NO_ROW]
        for i in seeking.tolist():
            rows[i] = self._find(accounts.item(i), instruments.item(i))
        return rows

    def _append(self, accounts: Index, instruments: Index) -> Array:
        rows = np.arange(self.count, self.count + len(accounts))
        self.count += len(accounts)
        self.account = with_room(self.account, self.count)
        self.instrument = with_room(self.instrument, self.count)
        self.size = with_room(self.size, self.count)
        self._next = with_room(self._next, self.count)
        self.cost.reserve(self.count)
        self.account[rows] = accounts
        self.instrument[rows] = instruments
        self._link(rows, accounts)

        order = stable_order(instruments)
        for run in np.split(order, run_starts(instruments[order])[1:]):
            self._rows[instruments.item(run[0])].extend(rows[run])
        return rows

    def _link(self, rows: Array, accounts: Index) -> None:
        """Put new rows at the front of their accounts' chains."""
        order = stable_order(accounts)
        rows, accounts = rows[order], accounts[order]
        starts = run_starts(accounts)
        ends = np.append(starts[1:], len(rows)) - 1
        self._next[rows[:-1]] = rows[1:]
        self._next[rows[ends]] = self._first[accounts[starts]]
        self._first[accounts[starts]] = rows[starts]
