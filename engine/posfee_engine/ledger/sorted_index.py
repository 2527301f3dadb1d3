"""An index from int64 keys to integers, with no object for an entry.

It is a few sorted runs, each much shorter than the one before. New keys make a run, which is merged
into its neighbour once the two are of a size. So adding is cheap, and a search is a few bisections.
"""

from bisect import bisect_left
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from posfee_engine.ledger.groups import expand_ranges
from posfee_engine.ledger.ints import Array, Index

ABSENT = -1
_GROWTH = 16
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
    def __init__(self) -> None:
        self._runs: list[_Run] = []

    def __len__(self) -> int:
        return sum(len(run.keys) for run in self._runs)

    def add(self, keys: Array, values: Index) -> None:
        if not len(keys):
            return
        order = keys.argsort()
        runs = [*self._runs, _Run.of(keys[order], values[order])]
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
        for _, values, keys in self._runs:
            place = bisect_left(keys, key)
            if place < len(keys) and keys[place] == key:
                return int(values.item(place))
        return ABSENT

    def between(self, start: int, stop: int) -> list[int]:
        """The values of the keys from `start` up to `stop`, in no set order."""
        found: list[int] = []
        for _, values, keys in self._runs:
            first = bisect_left(keys, start)
            if first < len(keys) and keys[first] < stop:
                found += values[first : bisect_left(keys, stop, first)].tolist()
        return found

    def get_all(self, keys: Array) -> Array:
        # Searching in order keeps the runs in the CPU's cache.
        found, sought = np.full(len(keys), ABSENT), keys.argsort()
        keys = keys[sought]
        for run in self._runs:
            places = run.keys.searchsorted(keys)
            here = run.keys.take(places, mode="clip") == keys
            found[sought[here]] = run.values[places[here]]
            keys, sought = keys[~here], sought[~here]
        return found

    def all_between(self, starts: Array, stops: Array) -> tuple[Array, Array]:
        """The values of the keys in each range, and for each the place of its range."""
        values, ranges = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for run in self._runs:
            places, source = expand_ranges(*map(run.keys.searchsorted, (starts, stops)))
            values.append(run.values[places].astype(np.int64))
            ranges.append(source)
        return np.concatenate(values), np.concatenate(ranges)


def _merged(older: _Run, newer: _Run) -> _Run:
    count = len(older.keys) + len(newer.keys)
    places = older.keys.searchsorted(newer.keys) + np.arange(len(newer.keys))
    is_older = np.ones(count, np.bool_)
    is_older[places] = False
    keys, values = np.empty(count, np.int64), np.empty(count, older.values.dtype)
    keys[places], keys[is_older] = newer.keys, older.keys
    values[places], values[is_older] = newer.values, older.values
    return _Run.of(keys, values)
