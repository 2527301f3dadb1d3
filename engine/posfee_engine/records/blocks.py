"""A block: records of one entry and one kind, still as columns."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from posfee_engine.ledger.entries import Origin
from posfee_engine.ledger.ints import Array, Index
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.records import RecordKind
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.catalog import RECORD_KINDS
from posfee_engine.store.format import Chunk, Fetch, Stored, read_chunk


@dataclass(frozen=True)
class Block:
    kind: RecordKind
    # As stored. `completed` adds the columns that its kind derives.
    table: Table
    sequences: Array
    origin: Origin
    entry_hash: str
    # Only for the names and terms behind the table's indexes, which never change.
    ledger: Ledger

    def __len__(self) -> int:
        return len(self.sequences)

    def completed(self) -> Table:
        return self.kind.derive(self.table, self.ledger) if self.kind.derive else self.table

    def take(self, rows: Index) -> "Block":
        return self._with(self.table.take(rows), self.sequences[rows])

    def split(self, rows: int) -> Iterator["Block"]:
        for start in range(0, len(self), rows):
            stop = start + rows
            yield self._with(self.table.slice(start, stop), self.sequences[start:stop])

    def _with(self, table: Table, sequences: Array) -> "Block":
        return Block(self.kind, table, sequences, self.origin, self.entry_hash, self.ledger)


def blocks_of(
    stored: Stored,
    fetch: Fetch,
    ledger: Ledger,
    after: int = 0,
    through: int | None = None,
    kinds: Collection[str] = (),
) -> Iterator[Block]:
    """An entry's records after one sequence and up to another, a chunk at a time.

    Chunks outside that span, or of other kinds than those named, are not fetched.
    """
    stop = stored.header.first_sequence - 1
    through = stored.header.last_sequence if through is None else through
    for records in stored.header.records:
        chunks: Sequence[Chunk | None] = records.chunks or (None,)
        for chunk in chunks:
            start, stop = stop, stop + (chunk or records).rows
            first, last = max(start, after), min(stop, through)
            if first >= last or (kinds and records.name not in kinds):
                continue
            table = read_chunk(chunk, fetch(chunk)) if chunk else Table.from_lists(records.inline)
            yield Block(
                RECORD_KINDS[records.name],
                table if last - first == stop - start else table.slice(first - start, last - start),
                np.arange(first + 1, last + 1),
                stored.header.origin,
                stored.hash,
                ledger,
            )
