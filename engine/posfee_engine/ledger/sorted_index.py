"""An index from int64 keys to integers, with no object for an entry.

It is a few sorted runs, each much shorter than the one before. New keys make a run, which is merged
into its neighbour once the two are of a size. So adding is cheap, and a search is a few bisections.
Keys that come one at a time wait in a short list first, since a merge has a fixed cost.
"""

from bisect import bisect_left, insort
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from posfee_engine.ledger.groups import expand_ranges
from posfee_engine.ledger.ints import Array, Index

ABSENT = -1
_GROWTH = 16
_MAX_LOOSE = 256
_FEW_FALLS = 64
# Nothing is merged into a run this long, so that no merge holds up a write for long.
_LONGEST_RUN = 1 << 24


class _Run(NamedTuple):
    keys: Array
    values: Index
    # The same keys, which Python bisects faster than NumPy does for a single search.
    view: memoryview

    @staticmethod
    def of(keys: Array, values: Index) -> "_Run":
        return _Run(keys, values, keys.data)


class SortedIndex:
    """One thread at a time may change it, while others search. A search made meanwhile finds all
    that was there before, and may find a value twice."""

    def __init__(self, value_type: DTypeLike = np.int64) -> None:
        self._value_type = value_type
        self._runs: list[_Run] = []
        # Keys with their values, in order. A change replaces the list, and a search reads it first.
        self._loose: list[tuple[int, int]] = []

    def __len__(self) -> int:
        return len(self._loose) + sum(len(run.keys) for run in self._runs)

    def add_one(self, key: int, value: int) -> None:
        loose = self._loose.copy()
        insort(loose, (key, value))
        if len(loose) >= _MAX_LOOSE:
            self.add(*np.array(loose, np.int64).T)
            loose = []
        self._loose = loose

    def add(self, keys: Array, values: Index) -> None:
        if not len(keys):
            return
        # A snapshot's keys come in a few rising stretches, which the stable sort merely merges.
        falls = np.count_nonzero(keys[1:] < keys[:-1])
        order = keys.argsort(kind="stable" if falls <= _FEW_FALLS else None)
        runs = [*self._runs, _Run.of(keys.take(order), values.take(order).astype(self._value_type))]
        # Merging only makes searches faster, so it can wait until there is memory for it.
        with suppress(MemoryError):
            while len(runs) > 1 and len(runs[-2].keys) < min(
                _GROWTH * len(runs[-1].keys), _LONGEST_RUN
            ):
                runs[-2:] = [_merged(*runs[-2:])]
        self._runs = runs

    def drop_values_below(self, least: int) -> None:
        """Free each run's entries with a lower value, if they are a good share of that run."""
        runs = []
        for run in self._runs:
            kept = run.values >= least
            if (count := np.count_nonzero(kept)) * 8 > len(kept) * 7:
                runs.append(run)
            elif count:
                runs.append(_Run.of(run.keys[kept], run.values[kept]))
        self._runs = runs

    def get(self, key: int) -> int:
        loose = self._loose
        for _, values, keys in self._runs:
            place = bisect_left(keys, key)
            if place < len(keys) and keys[place] == key:
                return int(values.item(place))
        place = bisect_left(loose, (key,))
        return loose[place][1] if place < len(loose) and loose[place][0] == key else ABSENT

    def between(self, start: int, stop: int) -> list[int]:
        """The values of the keys from `start` up to `stop`, in no set order."""
        loose = self._loose
        among_loose = loose[bisect_left(loose, (start,)) : bisect_left(loose, (stop,))]
        found = [value for _, value in among_loose]
        for _, values, keys in self._runs:
            first = bisect_left(keys, start)
            if first < len(keys) and keys[first] < stop:
                found += values[first : bisect_left(keys, stop, first)].tolist()
        return found

    def get_all(self, keys: Array) -> Array:
        # Searching in order keeps the runs in the CPU's cache.
        found, sought = np.full(len(keys), ABSENT), keys.argsort()
        keys = keys[sought]
        for run in self._all_runs():
            places = run.keys.searchsorted(keys)
            here = run.keys.take(places, mode="clip") == keys
            found[sought[here]] = run.values[places[here]]
            keys, sought = keys[~here], sought[~here]
        return found

    def all_between(self, starts: Array, stops: Array) -> tuple[Array, Array]:
        """The values of the keys in each range, and for each the place of its range."""
        values, ranges = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for run in self._all_runs():
            places, source = expand_ranges(*map(run.keys.searchsorted, (starts, stops)))
            values.append(run.values[places].astype(np.int64))
            ranges.append(source)
        return np.concatenate(values), np.concatenate(ranges)

    def _all_runs(self) -> list[_Run]:
        if loose := self._loose:
            return [*self._runs, _Run.of(*np.array(loose, np.int64).T.copy())]
        return self._runs


def _merged(older: _Run, newer: _Run) -> _Run:
    count = len(older.keys) + len(newer.keys)
    places = older.keys.searchsorted(newer.keys) + np.arange(len(newer.keys))
    is_older = np.ones(count, np.bool_)
    is_older[places] = False
    keys, values = np.empty(count, np.int64), np.empty(count, older.values.dtype)
    keys[places], keys[is_older] = newer.keys, older.keys
    values[places], values[is_older] = newer.values, older.values
    return _Run.of(keys, values)
