"""Records from the archive's files, on the machine that runs the export."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import groupby
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from posfee_engine.ledger.errors import OutOfRange
from posfee_engine.maintenance import parquet, segments
from posfee_engine.maintenance.archived import Archive, Part
from posfee_gateway.client import Client, DataLoss
from posfee_gateway.client.models import GetStorageStatusResponse
from posfee_gateway.client.records import RecordQuery
from posfee_gateway.files.exports.record_columns import KINDS
from posfee_gateway.files.exports.record_tables import RecordTables
from posfee_gateway.files.exports.selection import Selection

# Each gathered table may keep a segment's entries in memory.
_GATHERED_ROWS, _GATHERED_TABLES = 4_000, 32


def opened(client: Client, directory: Path | None, status: GetStorageStatusResponse) -> Archive:
    through, location = status.archived_through, status.archive_location
    if not directory:
        message = (
            f"records up to sequence {through} have moved to {location}: give --archive-dir, "
            f"or take only later ones with --since or --after {through}"
        )
        raise OutOfRange("RECORDS_ARCHIVED", message, archived_through=through)
    folder = segments.folder_of(directory, status.ledger)
    archive = Archive(folder, through, location=location)
    assert archive.newest
    # The gateway confirms that these files end where its journal goes on.
    position = RecordQuery(after_sequence=through, after_entry_hash=archive.newest.head.hash)
    try:
        with closing(client.record_messages(**position)) as replies:
            next(replies, None)
    except DataLoss as error:
        if error.reason != "JOURNAL_DIVERGED":
            raise
        problem = f"{archive.newest.path} holds another history"
        raise segments.not_this_ledgers(folder, problem, location) from None
    return archive


def tables_of(
    reader: RecordTables, parts: Iterable[Part], selection: Selection
) -> Iterator[pa.Table]:
    """Small stretches are gathered, since making text costs as much for one row as for many."""
    gathered: list[tuple[str, pa.Table]] = []
    entries: list[pa.Table] = []
    for part in parts:
        own_entries = None
        for stretch in _in_step(part, selection):
            if own_entries is None:
                own_entries = _entries_of(part.segment)
            if not entries or entries[-1] is not own_entries:
                entries.append(own_entries)
            gathered += stretch
            rows = sum(len(table) for _, table in gathered)
            if rows >= _GATHERED_ROWS or len(gathered) >= _GATHERED_TABLES:
                yield reader.merged(_joined(gathered), pa.concat_tables(entries))
                gathered, entries = [], []
    if gathered:
        yield reader.merged(_joined(gathered), pa.concat_tables(entries))


def _joined(tables: list[tuple[str, pa.Table]]) -> Iterator[tuple[str, pa.Table]]:
    """A kind's columns may have other types in another segment."""
    in_order = sorted(tables, key=lambda each: each[0])
    for (kind, _), alike in groupby(in_order, lambda each: (each[0], each[1].schema)):
        yield kind, pa.concat_tables(table for _, table in alike)


def _entries_of(segment: segments.Segment) -> pa.Table:
    tables = []
    for file in segment.manifest.files:
        if file.kind == segments.ENTRIES:
            with segment.reading(file) as path:
                tables.append(parquet.read(path, ["last_sequence", "actor", "write_id"]))
    return pa.concat_tables(tables)


def _in_step(part: Part, selection: Selection) -> Iterator[list[tuple[str, pa.Table]]]:
    """The archive keeps each kind apart. This gives all kinds' records for a stretch at a time."""
    kinds = [kind for kind in part.kinds if kind in (selection.kinds or KINDS)]
    sources = {kind: _matching(part, kind, selection) for kind in kinds}
    waiting = {kind: next(source, None) for kind, source in sources.items()}
    while waiting := {kind: table for kind, table in waiting.items() if table is not None}:
        end = min(table["sequence"][-1].as_py() for table in waiting.values())
        stretch = []
        for kind, table in waiting.items():
            count = int(table["sequence"].to_numpy().searchsorted(end, "right"))
            if count:
                stretch.append((kind, table.slice(0, count)))
            waiting[kind] = table.slice(count) if count < len(table) else next(sources[kind], None)
        yield stretch


def _matching(part: Part, kind: str, selection: Selection) -> Iterator[pa.Table]:
    if selection.instrument_id and "instrument_id" not in KINDS[kind].fields_by_name:
        return
    for table in part.tables(kind):
        for name in ("round_id", "instrument_id"):
            if value := getattr(selection, name):
                table = table.filter(pc.equal(table[name], value))
        if selection.since:
            table = table.filter(pc.greater_equal(table["time"], selection.since))
        if selection.until:
            table = table.filter(pc.less(table["time"], selection.until))
        if len(table):
            yield table
