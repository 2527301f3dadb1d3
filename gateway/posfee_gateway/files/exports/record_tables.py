"""A stream of records as tables of text, with each value as the API's messages write it."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from itertools import cycle, groupby
from operator import attrgetter
from typing import TypeAlias, Unpack

import pyarrow as pa
import pyarrow.compute as pc

from posfee.v1.records_pb2 import StreamRecordsResponse
from posfee_gateway.client import Client
from posfee_gateway.client.records import RecordBatch, RecordQuery
from posfee_gateway.files import figures
from posfee_gateway.files.exports import record_rows
from posfee_gateway.files.exports.record_columns import KINDS, PRICES, column_of
from posfee_gateway.files.exports.schema import time_text

# Small batches are gathered up to either, since each step costs the same for one row as for many.
_ROWS_PER_TABLE, _PARTS_PER_TABLE = 16_384, 2_000
# One large message changes the reading to batches, and this many small batches change it back.
_LARGE_ROWS, _SMALL_ROWS, _MOST_SMALL_BATCHES = 500, 50, 100
_NOTHING = pa.scalar(None, pa.string())

# Yields tables, and returns the query for what it has left to the other reader, if anything.
_Reading: TypeAlias = Generator[pa.Table, None, RecordQuery | None]


class RecordTables:
    """The records up to one sequence."""

    def __init__(self, client: Client, through: int = 0) -> None:
        self._client = client
        world = client.get_state_of_world()
        self.through = through or world.sequence
        self.decimals = {asset.id: asset.decimals for asset in world.assets}

    def streamed(self, **query: Unpack[RecordQuery]) -> Generator[pa.Table, None, None]:
        """Those that match and that the gateway streams, in order of sequence.

        An Arrow batch costs about as much as 50 records do as messages. So this reads messages
        while the writes are small and batches while they are large, and changes over as it goes.
        """
        readers = [self._from_messages, self._from_batches]
        rest: RecordQuery | None = query
        for reader in cycle(readers[::-1] if query.get("round_id") else readers):
            if rest is None:
                return
            rest = yield from reader(rest)

    def _from_messages(self, query: RecordQuery) -> _Reading:
        gathered: list[StreamRecordsResponse] = []
        rows, rest = 0, None
        with closing(self._client.record_messages(**query)) as stream:
            for reply in stream:
                first, last = reply.records[0], reply.records[-1]
                # An entry lies wholly before or after `through`.
                if last.sequence > self.through:
                    break
                if _is_wanted(first.WhichOneof("kind"), first.time.ToDatetime(UTC), query):
                    gathered.append(reply)
                    rows += len(reply.records)
                if len(reply.records) >= _LARGE_ROWS:
                    rest = _after(query, last.sequence, reply.entry.entry_hash)
                    break
                if rows >= _ROWS_PER_TABLE or len(gathered) >= _PARTS_PER_TABLE:
                    yield record_rows.table_of(gathered)
                    gathered, rows = [], 0
        if gathered:
            yield record_rows.table_of(gathered)
        return rest

    def _from_batches(self, query: RecordQuery) -> _Reading:
        gathered: list[RecordBatch] = []
        rows, small_in_a_row, rest = 0, 0, None
        with closing(self._client.record_batches(**query)) as stream:
            for whole in stream:
                if whole.last_sequence > self.through:
                    break
                is_wanted = _is_wanted(whole.kind, whole.batch["time"][0].as_py(), query)
                for part in _slices(whole) if is_wanted else ():
                    gathered.append(part)
                    rows += len(part.batch)
                    if rows >= _ROWS_PER_TABLE or len(gathered) >= _PARTS_PER_TABLE:
                        yield self.merged(_by_kind(gathered), _entries_of(gathered))
                        gathered, rows = [], 0
                small_in_a_row = small_in_a_row + 1 if len(whole.batch) < _SMALL_ROWS else 0
                if small_in_a_row >= _MOST_SMALL_BATCHES:
                    rest = _after(query, whole.last_sequence, whole.entry.entry_hash)
                    break
        if gathered:
            yield self.merged(_by_kind(gathered), _entries_of(gathered))
        return rest

    def merged(self, parts: Iterable[tuple[str, pa.Table]], entries: pa.Table) -> pa.Table:
        """Kinds and their records as one table of text, in order of sequence.

        Each row also gets the `actor` and `write_id` of the first of `entries` whose
        `last_sequence` reaches its own.
        """
        tables = [self._as_text(kind, records) for kind, records in parts]
        table = pa.concat_tables(tables, promote_options="default")
        sequences = table["sequence"].cast(pa.int64()).to_numpy()
        own_entry = entries["last_sequence"].to_numpy().searchsorted(sequences)
        for name in ("actor", "write_id"):
            table = table.append_column(name, entries[name].take(own_entry))
        if len(tables) > 1:
            table = table.take(sequences.argsort(kind="stable"))
        return table

    def _as_text(self, kind: str, records: pa.Table) -> pa.Table:
        enums = {field.name for field in KINDS[kind].fields if field.enum_type}
        asset_ids = records["asset_id"].cast(pa.string()).combine_chunks()
        rows_by_places = _rows_by_places(asset_ids, self.decimals)
        columns = {"kind": pa.repeat(kind, len(records))}
        for name, column in zip(records.schema.names, records.columns, strict=True):
            if pa.types.is_timestamp(column.type):
                texts = _times(column.combine_chunks())
            elif not pa.types.is_decimal(column.type):
                texts = column.cast(pa.string())
                absent = "UNSPECIFIED" if name in enums else ""
                texts = pc.if_else(pc.equal(texts, absent), _NOTHING, texts)
            elif name in PRICES:
                texts = figures.trimmed_texts(column.combine_chunks())
            else:
                texts = _amounts(column.combine_chunks(), rows_by_places)
            columns[column_of(kind, name)] = texts
        return pa.table(columns)


def _slices(part: RecordBatch) -> Iterator[RecordBatch]:
    """As text, a large batch would take many times its size at once."""
    for start in range(0, len(part.batch), _ROWS_PER_TABLE):
        yield replace(part, batch=part.batch.slice(start, _ROWS_PER_TABLE))


def _after(query: RecordQuery, sequence: int, entry_hash: str) -> RecordQuery:
    return query | RecordQuery(after_sequence=sequence, after_entry_hash=entry_hash)


def _is_wanted(kind: str | None, time: datetime, query: RecordQuery) -> bool:
    """A gateway of release 0.1 ignores these filters."""
    since, until = (
        bound.replace(tzinfo=bound.tzinfo or UTC) if bound else None
        for bound in (query.get("since"), query.get("until"))
    )
    in_period = (not since or time >= since) and (not until or time < until)
    return in_period and kind in (query.get("kinds") or KINDS)


def _by_kind(parts: Iterable[RecordBatch]) -> Iterator[tuple[str, pa.Table]]:
    batches = defaultdict(list)
    for part in parts:
        batches[part.kind].append(part.batch)
    for kind, own in batches.items():
        # A very long figure, or a new and finer asset, changes a decimal's type.
        for _, alike in groupby(own, attrgetter("schema")):
            yield kind, pa.Table.from_batches(alike)


def _entries_of(parts: list[RecordBatch]) -> pa.Table:
    return pa.table(
        {
            "last_sequence": [part.last_sequence for part in parts],
            "actor": [part.entry.actor for part in parts],
            "write_id": [part.entry.id for part in parts],
        }
    )


def _times(times: pa.Array) -> pa.Array:
    distinct = times.dictionary_encode()
    texts = pa.array(map(time_text, distinct.dictionary.to_pylist()), pa.string())
    return texts.take(distinct.indices)


def _rows_by_places(asset_ids: pa.Array, decimals: Mapping[str, int]) -> dict[int, pa.Array]:
    """Which rows have an asset with each number of decimals. A row with no asset is in none."""
    assets = defaultdict(list)
    for asset_id in asset_ids.drop_null().unique().to_pylist():
        assets[decimals[asset_id]].append(asset_id)
    return {places: pc.is_in(asset_ids, pa.array(ids)) for places, ids in assets.items()}


def _amounts(decimals: pa.Array, rows_by_places: Mapping[int, pa.Array]) -> pa.Array:
    texts = pa.nulls(len(decimals), pa.string())
    for places, rows in rows_by_places.items():
        own = figures.texts(decimals, places)
        texts = own if rows.true_count == len(rows) else pc.if_else(rows, own, texts)
    return texts
