"""Every position, as columns.

A row holds an account, an instrument, a size and an entry cost. It is made when the account first
takes a position in the instrument, and stays, at size zero, once that position is closed. Rows
exist in memory only: entries name a position by its account and instrument.

New rows go at the end. When they have grown to a good share of all rows, the rows are sorted by
instrument and account and the closed ones dropped, so that a round reads memory front to back.

Two indexes find rows without an object per position: each instrument lists its rows, and a sorted
index has them all by account and then instrument.
"""

from collections import defaultdict
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from posfee_engine.ledger.columns import IntsColumn, Vector, with_room
from posfee_engine.ledger.groups import run_starts, stable_order
from posfee_engine.ledger.ints import Array, Index, Ints
from posfee_engine.ledger.sorted_index import ABSENT, SortedIndex
from posfee_engine.ledger.tables import FEW_ROWS

NO_ROW = ABSENT
_INSTRUMENT_BITS = 16
# Sorting again after growth of one part in this many costs a constant amount for each new row.
_UNSORTED_SHARE = 8
_MIN_UNSORTED_ROWS = 256


class Position(NamedTuple):
    size: int = 0
    cost: int = 0


class Positions:
    def __init__(self) -> None:
        self.count = self._sorted_count = 0
        self.account: Index = np.zeros(0, np.int32)
        self.instrument: Index = np.zeros(0, np.int16)
        self.size: Array = np.zeros(0, np.int64)
        self.cost = IntsColumn()
        # By instrument: its longs and its shorts together.
        self.contracts: dict[int, int] = defaultdict(int)
        self._by_instrument: dict[int, Vector] = defaultdict(partial(Vector, np.int32))
        self._by_account = SortedIndex(np.int32)

    def get(self, account: int, instrument: int) -> Position:
        row = self._by_account.get(account << _INSTRUMENT_BITS | instrument)
        return Position() if row == NO_ROW else self._at(row)

    def of_account(self, account: int) -> dict[int, Position]:
        """The account's open positions, by instrument index."""
        start = account << _INSTRUMENT_BITS
        rows = self._by_account.between(start, start + (1 << _INSTRUMENT_BITS))
        if len(rows) <= FEW_ROWS:
            return {self.instrument.item(row): self._at(row) for row in rows if self.size.item(row)}
        held = np.array(rows)[self.size[rows] != 0]
        positions = map(Position, self.size[held].tolist(), self.cost.take(held).to_list())
        return dict(zip(self.instrument[held].tolist(), positions, strict=True))

    def open_rows(self, instrument: int) -> Array:
        if instrument not in self._by_instrument:
            return np.zeros(0, np.int64)
        rows = self._by_instrument[instrument].values.astype(np.int64)
        sizes = self.size.take(rows)
        return rows if sizes.all() else rows[sizes != 0]

    def rows_by_account(self, instrument: int) -> Array:
        rows = self.open_rows(instrument)
        return rows[stable_order(self.account[rows])]

    def open_rows_of(self, accounts: Index) -> tuple[Array, Array]:
        """The open rows of these accounts, and for each the place of its account among them."""
        starts = accounts.astype(np.int64) << _INSTRUMENT_BITS
        rows, owners = self._by_account.all_between(starts, starts + (1 << _INSTRUMENT_BITS))
        is_open = self.size.take(rows) != 0
        return (rows, owners) if is_open.all() else (rows[is_open], owners[is_open])

    def find(self, accounts: Index, instruments: Index) -> Array:
        """The rows of these positions: NO_ROW for one, or an account, that is not there."""
        return self._by_account.get_all(_keys(accounts, instruments))

    def sizes_of(self, accounts: Index, instruments: Index) -> Array:
        rows, sizes = self.find(accounts, instruments), np.zeros(len(accounts), np.int64)
        held = np.flatnonzero(rows != NO_ROW)
        sizes[held] = self.size[rows[held]]
        return sizes

    def costs_of(self, accounts: Index, instruments: Index) -> Ints:
        """The entry costs of these positions: zero for one, or an account, that is not there."""
        rows = self.find(accounts, instruments)
        held = np.flatnonzero(rows != NO_ROW)
        return Ints.full(len(accounts)).replaced(held, self.cost.take(rows[held]))

    def reserve(self, new_rows: int) -> None:
        if (rows := self.count + new_rows) > len(self.size):
            self.account = with_room(self.account, rows)
            self.instrument = with_room(self.instrument, rows)
            self.cost.reserve(rows)
            # Last, since its length says that the others have room.
            self.size = with_room(self.size, rows)

    def set(self, accounts: Index, instruments: Index, sizes: Array, costs: Ints) -> None:
        """Overwrite positions, none of them given twice."""
        rows: Array | slice
        added = abs(Ints.of(sizes))
        if not self.count:
            # A whole book is being loaded: there is nothing to find, and a slice needs no index.
            rows = slice(len(self._append(accounts, instruments)))
        else:
            rows = self.find(accounts, instruments)
            if len(new := np.flatnonzero(rows == NO_ROW)):
                rows[new] = self._append(accounts[new], instruments[new])
            added -= abs(Ints.of(self.size[rows]))
        self._count_contracts(instruments, added)
        self.size[rows] = sizes
        self.cost.put(rows, costs)

    def set_one(self, account: int, instrument: int, size: int, cost: int) -> None:
        row = self._by_account.get(account << _INSTRUMENT_BITS | instrument)
        if row == NO_ROW:
            row = self._append_one(account, instrument)
        self.contracts[instrument] += abs(size) - abs(self.size.item(row))
        self.size[row] = size
        self.cost.set(row, cost)

    def sort_if_due(self) -> None:
        unsorted = self.count - self._sorted_count
        if unsorted < max(_MIN_UNSORTED_ROWS, self._sorted_count // _UNSORTED_SHARE):
            return
        # Sorting only makes rounds faster, so without the memory for a copy it is left undone.
        with suppress(MemoryError):
            rows = np.concatenate(list(map(self.rows_by_account, sorted(self._by_instrument))))
            if len(rows) < self.count or (rows[1:] < rows[:-1]).any():
                copy = Positions()
                if len(rows):
                    where = self.account[rows], self.instrument[rows]
                    copy.set(*where, self.size[rows], self.cost.take(rows))
                vars(self).update(vars(copy))
        self._sorted_count = self.count

    def _at(self, row: int) -> Position:
        return Position(self.size.item(row), self.cost.get(row))

    def _count_contracts(self, instruments: Index, added: Ints) -> None:
        totals = added.sum_by(instruments, int(instruments.max()) + 1)
        changed = np.flatnonzero(totals.nonzero)
        for instrument, total in zip(changed.tolist(), totals[changed].to_list(), strict=True):
            self.contracts[instrument] += total

    def _append_one(self, account: int, instrument: int) -> int:
        self.reserve(1)
        row = self.count
        self.account[row], self.instrument[row], self.count = account, instrument, row + 1
        self._by_account.add_one(account << _INSTRUMENT_BITS | instrument, row)
        self._by_instrument[instrument].extend((row,))
        return row

    def _append(self, accounts: Index, instruments: Index) -> Array:
        self.reserve(len(accounts))
        start, stop = self.count, self.count + len(accounts)
        self.account[start:stop] = accounts
        self.instrument[start:stop] = instruments
        self.count, rows = stop, np.arange(start, stop)
        self._by_account.add(_keys(accounts, instruments), rows)
        order = stable_order(instruments)
        for run in np.split(order, run_starts(instruments[order])[1:]):
            self._by_instrument[instruments.item(run[0])].extend(rows[run])
        return rows


def _keys(accounts: Index, instruments: Index) -> Array:
    keys: Array = accounts.astype(np.int64) << _INSTRUMENT_BITS | instruments
    return keys
