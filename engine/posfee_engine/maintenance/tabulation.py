"""Entries as the tables of an archive: one for each kind of record, and one of the entries."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.tables import Table
from posfee_engine.maintenance import figures
from posfee_engine.maintenance.segments import ENTRIES
from posfee_engine.records.arrow import to_batch
from posfee_engine.records.blocks import Block, blocks_of
from posfee_engine.store.format import INLINE_ROWS, Fetch, Stored

_TIME = pa.timestamp("us", "UTC")
_FILE_BYTES = 48 << 20
_MERGED_BLOCKS = 2_048

_ENTRY_SCHEMA = pa.schema(
    {
        "first_sequence": pa.int64(),
        "last_sequence": pa.int64(),
        "time": _TIME,
        **dict.fromkeys(("command", "actor", "write_id", "entry_hash", "header"), pa.string()),
    }
)


def tabulate(
    entries: Iterable[Stored], fetch: Fetch, ledger: Ledger
) -> Iterator[tuple[str, pa.Table]]:
    """Kinds and tables of bounded size. The ledger must know each entry's names when it comes."""
    kinds: dict[str, _Records] = defaultdict(_Records)
    seen: list[tuple[object, ...]] = []
    seen_bytes = 0
    for stored in entries:
        for block in blocks_of(stored, fetch, ledger):
            records = kinds[block.kind.name]
            records.add(block)
            if records.bytes >= _FILE_BYTES:
                yield block.kind.name, kinds.pop(block.kind.name).table()
        seen.append(_entry_row(stored))
        seen_bytes += len(stored.data)
        if seen_bytes >= _FILE_BYTES:
            yield ENTRIES, _entry_table(seen)
            seen, seen_bytes = [], 0
    while kinds:
        kind, records = kinds.popitem()
        yield kind, records.table()
    if seen:
        yield ENTRIES, _entry_table(seen)


class _Records:
    """Records of one kind. Small blocks are converted together, which is many times faster."""

    def __init__(self) -> None:
        self._small: list[Block] = []
        self._tables: list[pa.Table] = []
        self.bytes = 0

    def add(self, block: Block) -> None:
        if len(block) > INLINE_ROWS or len(self._small) >= _MERGED_BLOCKS:
            self._convert()
        self._small.append(block)
        if len(block) > INLINE_ROWS:
            self._convert()

    def table(self) -> pa.Table:
        self._convert()
        return figures.for_file(pa.concat_tables(self._tables, promote_options="permissive"))

    def _convert(self) -> None:
        if self._small:
            self._tables.append(_table_of(self._small))
            self.bytes += self._tables[-1].nbytes
            self._small = []


def _table_of(blocks: list[Block]) -> pa.Table:
    sequences = np.concatenate([block.sequences for block in blocks])
    # Completed first, as a column that one block stores another may derive.
    table, kind = _joined([b.completed() for b in blocks]), replace(blocks[0].kind, derive=None)
    batch = to_batch(replace(blocks[0], kind=kind, table=table, sequences=sequences))
    columns = dict(zip(batch.schema.names, map(_plain, batch.columns), strict=True))
    block_of_row = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    origins = [block.origin for block in blocks]
    columns["time"] = pa.array([each.time for each in origins], _TIME).take(block_of_row)
    round_ids = pa.array([each.round_id or None for each in origins], pa.string())
    columns["round_id"] = round_ids.take(block_of_row)
    return pa.table(columns)


def _joined(tables: list[Table]) -> Table:
    joined = Table()
    for name, column in {n: c for table in tables for n, c in table.columns.items()}.items():
        if isinstance(column, Ints):
            joined.columns[name] = Ints.concat([table[name] for table in tables])
        else:
            joined.columns[name] = [text for table in tables for text in table.text(name)]
    return joined


def _plain(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        return array.cast(pa.string())
    return figures.rescaled(array) if pa.types.is_decimal(array.type) else array


def _entry_row(stored: Stored) -> tuple[object, ...]:
    header, origin = stored.header, stored.header.origin
    write_id = origin.claim.id if origin.claim else None
    who = origin.command, origin.actor or None, write_id
    return header.first_sequence, header.last_sequence, origin.time, *who, stored.hash, stored.data


def _entry_table(rows: list[tuple[object, ...]]) -> pa.Table:
    return pa.table(list(map(list, zip(*rows, strict=True))), schema=_ENTRY_SCHEMA)
