"""Group-by over columns, in time that follows the rows at hand and not the size of the book."""

import numpy as np

from posfee_engine.ledger.ints import Array, Index, Ints

# Past one key in this many, a pass over every possible key is cheaper than a sort.
_DENSE_SHARE = 16


def distinct(keys: Index, key_count: int) -> tuple[Array, Index]:
    """The distinct keys in order, and for each row the place of its key among them."""
    if len(keys) * _DENSE_SHARE < key_count:
        unique, places = np.unique(keys, return_inverse=True)
        return unique.astype(np.int64), places
    seen = np.zeros(key_count, np.bool_)
    seen[keys] = True
    found = np.flatnonzero(seen)
    place_of = np.empty(key_count, np.int64)
    place_of[found] = np.arange(len(found))
    return found, place_of.take(keys)


def stable_order(keys: Index) -> Array:
    """The order that sorts keys in [0, 2^31) and keeps equal ones as they came."""
    if not (keys[1:] < keys[:-1]).any():
        return np.arange(len(keys))
    # NumPy sorts plain values with SIMD, several times faster than its stable argsort.
    packed = keys.astype(np.int64) << 32 | np.arange(len(keys))
    packed.sort()
    return packed & 0xFFFF_FFFF


def run_starts(keys: Index) -> Array:
    """The rows at which a run of equal keys begins."""
    return np.flatnonzero(np.concatenate([[len(keys) > 0], keys[1:] != keys[:-1]]))


def start_of_run(keys: Index) -> Array:
    """For each row, the row at which its run of equal keys begins."""
    starts = run_starts(keys)
    return np.repeat(starts, np.diff(starts, append=len(keys)))


def expand_ranges(starts: Index, stops: Index) -> tuple[Array, Array]:
    """Every number in each of the ranges, and which range it came from."""
    lengths = stops - starts
    source = np.repeat(np.arange(len(starts)), lengths)
    return np.arange(len(source)) + (stops - np.cumsum(lengths)).take(source), source


def running_totals(amounts: Ints, groups: Index) -> Ints:
    """Each row plus the rows before it in its group. A group's rows must be adjacent."""
    totals = amounts.running_sum()
    return totals - (totals - amounts)[start_of_run(groups)]


def fill_in_order(budgets: Ints, wants: Ints, groups: Index) -> Ints:
    """Spend each group's budget on its rows, first to last. A group's rows must be adjacent."""
    wanted_before = running_totals(wants, groups) - wants
    return (budgets[groups] - wanted_before).at_least_zero().minimum(wants)
