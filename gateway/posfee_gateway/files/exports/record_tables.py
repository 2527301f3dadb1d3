"""Arrow batches of records as tables of text, with each value as the API's messages write it."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from itertools import chain, groupby
from operator import attrgetter
from typing import Unpack

import pyarrow as pa
import pyarrow.compute as pc

from posfee_gateway.client import Client
from posfee_gateway.client.records import RecordBatch, RecordQuery
from posfee_gateway.files import figures
from posfee_gateway.files.exports.record_columns import KINDS, PRICES, column_of
from posfee_gateway.files.exports.schema import time_text

# Small batches are gathered up to either, since each step costs the same for one row as for many.
_ROWS_PER_TABLE, _BATCHES_PER_TABLE = 16_384, 2_000
_NOTHING = pa.scalar(None, pa.string())


class RecordTables:
    """The records up to one sequence."""

    def __init__(self, client: Client, through: int = 0) -> None:
        self._client = client
        world = client.get_state_of_world()
        self.through = through or world.sequence
        self.decimals = {asset.id: asset.decimals for asset in world.assets}

    def streamed(self, **query: Unpack[RecordQuery]) -> Generator[pa.Table, None, None]:
        """Those that match and that the gateway streams, in order of sequence."""
        gathered: list[RecordBatch] = []
        rows = 0
        with closing(self._client.record_batches(**query)) as stream:
            for part in chain.from_iterable(map(_slices, stream)):
                # An entry lies wholly before or after `through`.
                if part.last_sequence > self.through:
                    break
                if not _is_wanted(part, query):
                    continue
                gathered.append(part)
                rows += len(part.batch)
                if rows >= _ROWS_PER_TABLE or len(gathered) >= _BATCHES_PER_TABLE:
                    yield self.merged(_by_kind(gathered), _entries_of(gathered))
                    gathered, rows = [], 0
        if gathered:
            yield self.merged(_by_kind(gathered), _entries_of(gathered))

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


def _is_wanted(part: RecordBatch, query: RecordQuery) -> bool:
    """A gateway of release 0.1 ignores these filters."""
    if part.kind not in (query.get("kinds") or KINDS):
        return False
    since, until = query.get("since"), query.get("until")
    if not (since or until):
        return True
    time = time_text(part.batch["time"][0].as_py())
    return (not since or time >= time_text(since)) and (not until or time < time_text(until))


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
