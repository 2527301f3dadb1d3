"""Archived records as the blocks that Redis gave, so that readers need not know where they lie."""

import heapq
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pyarrow as pa

from posfee_engine.ledger.arrow_ints import from_arrow
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.records import NONE, Field, FieldType
from posfee_engine.ledger.rounding import Round
from posfee_engine.ledger.tables import Column, Table
from posfee_engine.maintenance import parquet
from posfee_engine.maintenance.archived import Archive, Part
from posfee_engine.maintenance.figures import PLACES
from posfee_engine.maintenance.history import blaming, damage
from posfee_engine.maintenance.segments import ENTRIES, Segment
from posfee_engine.records.blocks import Block
from posfee_engine.rules.catalog import RECORD_KINDS
from posfee_engine.store.format import Stored, unseal


def archived_blocks(
    archive: Archive,
    ledger: Ledger,
    after: int,
    through: int,
    account_id: str = "",
    kinds: Collection[str] = (),
) -> Iterator[Block]:
    """In order of sequence, and with their derived columns."""
    for part in archive.parts(after, through, account_id):
        entries = _Entries(part.segment)
        wanted = [kind for kind in part.kinds if not kinds or kind in kinds]
        runs = heapq.merge(*(_runs(part, kind, ledger) for kind in wanted))
        for _, kind, table, sequences in runs:
            complete = replace(RECORD_KINDS[kind], derive=None)
            start = 0
            while start < len(sequences):
                stored = entries.holding(int(sequences[start]))
                stop = int(sequences.searchsorted(stored.head.sequence, "right"))
                rows, origin = table.slice(start, stop), stored.header.origin
                yield Block(complete, rows, sequences[start:stop], origin, stored.hash, ledger)
                start = stop


def indexes_of(names: pa.Array, known: Mapping[str, int]) -> Array:
    words = names.dictionary_encode(null_encoding="encode")
    found = [NONE if name is None else known[name] for name in words.dictionary.to_pylist()]
    indexes: Array = np.array(found, np.int64)[words.indices.to_numpy()]
    return indexes


def _runs(part: Part, kind: str, ledger: Ledger) -> Iterator[tuple[int, str, Table, Array]]:
    """Runs of records with no gap in their sequences, so that none of another kind lies within."""
    for records in part.tables(kind):
        with blaming("archive", str(part.segment.path), part.segment.manifest.first_sequence):
            table = _Decoder(records, ledger).table(RECORD_KINDS[kind].fields)
        sequences = records["sequence"].to_numpy()
        gaps = np.flatnonzero(np.diff(sequences) > 1) + 1
        for start, stop in pairwise([0, *gaps.tolist(), len(sequences)]):
            yield int(sequences[start]), kind, table.slice(start, stop), sequences[start:stop]


class _Decoder:
    """Names back to indexes, and amounts back to their assets' units."""

    def __init__(self, records: pa.Table, ledger: Ledger) -> None:
        self._records, self._ledger = records, ledger
        self._assets = indexes_of(records["asset_id"].combine_chunks(), self._known(Field.ASSET))

    def table(self, fields: Mapping[str, FieldType]) -> Table:
        return Table(
            account=self._column("account_id", Field.ACCOUNT),
            asset=Ints.of(self._assets),
            balance_change=self._column("balance_change", Field.AMOUNT),
            **{name: self._column(name, field) for name, field in fields.items()},
        )

    def _column(self, name: str, field: FieldType) -> Column:
        array = self._records[name].combine_chunks()
        match field:
            case Field.TEXT:
                texts: list[str] = array.to_pylist()
                return texts
            case Field.AMOUNT:
                return self._in_units(from_arrow(array))
            case Field.PRICE | Field.INTEGER:
                return from_arrow(array)
            case Field.FLAG:
                return Ints.of(array.to_numpy(zero_copy_only=False).astype(np.int64))
            case _:
                return Ints.of(indexes_of(array, self._known(field)))

    def _known(self, field: FieldType) -> Mapping[str, int]:
        if isinstance(field, tuple):
            return {word: place for place, word in enumerate(field)}
        if field is Field.ACCOUNT:
            return self._ledger.accounts.index
        if field is Field.ASSET:
            return {each.id: each.index for each in list(self._ledger.assets.values())}
        return {each.id: each.index for each in list(self._ledger.instruments.values())}

    def _in_units(self, amounts: Ints) -> Ints:
        units = Ints.full(len(amounts))
        for asset in np.unique(self._assets[amounts.nonzero & (self._assets != NONE)]).tolist():
            coarser = Fraction(1, 10 ** (PLACES - self._ledger.asset_at[asset].decimals))
            units += amounts.only(self._assets == asset).scale(coarser, Round.DOWN)
        return units.narrowed()


class _Entries:
    """A segment's entries, which are asked for in order."""

    def __init__(self, segment: Segment) -> None:
        self._segment = segment
        self._group: pa.Table = None
        self._last_sequences: Array = np.zeros(1, np.int64)
        self._latest: Stored | None = None

    def holding(self, sequence: int) -> Stored:
        if self._latest is None or sequence > self._latest.head.sequence:
            if sequence > self._last_sequences[-1]:
                self._group = self._group_holding(sequence)
                self._last_sequences = self._group["last_sequence"].to_numpy()
            row = int(self._last_sequences.searchsorted(sequence))
            header, link = (self._group[name][row].as_py() for name in ("header", "entry_hash"))
            self._latest = unseal(header.encode(), link, f"an entry in {self._segment.path}")
        return self._latest

    def _group_holding(self, sequence: int) -> pa.Table:
        for file in self._segment.manifest.files:
            if file.kind == ENTRIES:
                with self._segment.reading(file) as path, parquet.opened(path) as source:
                    group = parquet.first_group_reaching(source, "last_sequence", sequence)
                    if group < source.num_row_groups:
                        columns = ["last_sequence", "header", "entry_hash"]
                        return source.read_row_group(group, columns, use_threads=False)
        raise damage(
            "archive", f"{self._segment.path} has no entry for record {sequence}", sequence
        )
