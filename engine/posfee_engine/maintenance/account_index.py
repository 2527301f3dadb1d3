"""A segment's index of accounts, so that reading one account costs nothing for the others.

It has a row for every account that has any archived record so far: the row groups of this segment
that hold its records, and the last segment before this one that holds any. A reader starts at the
newest segment and follows those links back, so it opens only segments that concern its account.

An account goes by the CRC-32 of its ID. Two that share one share a row, which costs their readers a
few needless row groups and changes no result. Row groups are numbered through the segment's files
of records, in the manifest's order.
"""

import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from posfee_engine.ledger.ints import Array
from posfee_engine.maintenance import parquet

# The rows in each row group of a file of records. The stored numbers depend on it.
GROUP_ROWS = 1 << 13
_INDEX_GROUP_ROWS = 1 << 12
_GROUP_BITS = 24


class Places(NamedTuple):
    groups: list[int]
    # The first sequence of the last earlier segment with the account's records, or zero.
    earlier_segment: int


class Builder:
    """Give it each table of a segment's records, in order."""

    def __init__(self) -> None:
        # Each an account's key, shifted left, and the number of a row group that holds it.
        self._pairs: list[Array] = [np.zeros(0, np.int64)]
        self._groups = 0

    def add(self, account_ids: pa.ChunkedArray) -> None:
        words = account_ids.combine_chunks().dictionary_encode(null_encoding="encode")
        names = words.dictionary.to_pylist()
        keys = np.array([-1 if name is None else _key_of(name) for name in names], np.int64)
        keys = keys[words.indices.to_numpy()]
        groups = self._groups + np.arange(len(keys)) // GROUP_ROWS
        self._pairs.append(_distinct((keys << _GROUP_BITS | groups)[keys >= 0]))
        self._groups += groups_in(len(keys))

    def table(self, previous: pa.Table | None, previous_segment: int) -> pa.Table:
        """`previous` is the index of the segment before, which starts at that sequence."""
        pairs = _distinct(np.concatenate(self._pairs))
        own_keys = pairs >> _GROUP_BITS
        old_keys, old_segments = _latest_segments(previous, previous_segment)
        keys = _distinct(np.concatenate([own_keys, old_keys]))
        earlier = np.zeros(len(keys), np.int64)
        earlier[keys.searchsorted(old_keys)] = old_segments
        offsets = np.append(own_keys.searchsorted(keys), len(pairs)).astype(np.int32)
        groups = (pairs & (1 << _GROUP_BITS) - 1).astype(np.int32)
        row_groups = pa.ListArray.from_arrays(offsets, groups)
        return pa.table({"key": keys, "earlier_segment": earlier, "row_groups": row_groups})


def groups_in(rows: int) -> int:
    return -(-rows // GROUP_ROWS)


def write(path: Path, table: pa.Table) -> None:
    # Sorted keys take a third of the room as differences.
    encoding = {"key": "DELTA_BINARY_PACKED"}
    parquet.write(path, table, _INDEX_GROUP_ROWS, use_dictionary=False, column_encoding=encoding)


def look_up(path: Path, account_id: str) -> Places:
    key = _key_of(account_id)
    with parquet.opened(path) as file:
        group = parquet.first_group_reaching(file, "key", key) if file.metadata.num_rows else None
        if group in (None, file.num_row_groups):
            return Places([], 0)
        table = file.read_row_group(group, use_threads=False)
    row = int(table["key"].to_numpy().searchsorted(key))
    if table["key"][row].as_py() != key:
        return Places([], 0)
    return Places(table["row_groups"][row].as_py(), table["earlier_segment"][row].as_py())


def _latest_segments(index: pa.Table | None, segment: int) -> tuple[Array, Array]:
    """Each key of a segment's index, and the last segment up to that one that holds its records."""
    if index is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    held_there = index["row_groups"].combine_chunks().value_lengths().to_numpy() > 0
    return index["key"].to_numpy(), np.where(held_there, segment, index["earlier_segment"])


def _key_of(account_id: str) -> int:
    return zlib.crc32(account_id.encode())


def _distinct(values: Array) -> Array:
    """In order. np.unique hashes first, which takes several times as long."""
    ordered = np.sort(values)
    distinct: Array = ordered[np.diff(ordered, prepend=-1) != 0]
    return distinct
