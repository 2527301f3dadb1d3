"""Records as flat rows, from the gateway and from the archive's files."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from posfee_engine.ledger.errors import OutOfRange
from posfee_engine.maintenance import parquet, segments
from posfee_engine.maintenance.archived import Archive, Part
from posfee_gateway.client import Client, ClientError, DataLoss
from posfee_gateway.client.models import GetStorageStatusResponse
from posfee_gateway.client.records import RecordQuery
from posfee_gateway.files.exports.record_columns import KINDS
from posfee_gateway.files.exports.record_tables import RecordTables
from posfee_gateway.files.exports.schema import Row
from posfee_gateway.files.exports.schema import time_text as time_text

# Each gathered table may keep a segment's entries in memory.
_GATHERED_ROWS, _GATHERED_TABLES = 4_000, 32


@dataclass(frozen=True)
class Selection:
    after_sequence: int = 0
    # From the first, up to but not including the second.
    since: datetime | None = None
    until: datetime | None = None
    round_id: str = ""
    account_id: str = ""
    instrument_id: str = ""
    kinds: Collection[str] = ()


class History(RecordTables):
    """Every record up to one sequence. It raises rather than leave any out."""

    def __init__(self, client: Client, archive_dir: Path | None, through: int = 0) -> None:
        super().__init__(client, through)
        self._archive_dir = archive_dir

    def tables(self, selection: Selection) -> Iterator[pa.Table]:
        """Tables of text, in order of sequence."""
        status, after, through = self._client.get_storage_status(), selection.after_sequence, None
        if selection.round_id:
            summary = self._client.get_round(selection.round_id)
            after, through = max(after, summary.first_sequence - 1), summary.last_sequence
        if after < status.archived_through and not self._starts_in_redis(after, selection.since):
            archive = self._archive(status)
            parts = archive.parts(after, through or self.through, selection.account_id)
            yield from self._archived(parts, selection)
        query = RecordQuery(
            after_sequence=max(after, status.archived_through),
            round_id=selection.round_id,
            account_id=selection.account_id,
            instrument_id=selection.instrument_id,
            kinds=sorted(selection.kinds),
            since=selection.since,
            until=selection.until,
        )
        yield from self.streamed(**query)

    def rows(self, selection: Selection) -> Iterator[Row]:
        """Without their empty cells, and with the `actor` and `write_id` of their entries."""
        for table in self.tables(selection):
            for row in table.to_pylist():
                yield {name: text for name, text in row.items() if text}

    def _archived(self, parts: Iterable[Part], selection: Selection) -> Iterator[pa.Table]:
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
                    yield self.merged(_joined(gathered), pa.concat_tables(entries))
                    gathered, entries = [], []
        if gathered:
            yield self.merged(_joined(gathered), pa.concat_tables(entries))

    def _starts_in_redis(self, after: int, since: datetime | None) -> bool:
        """The gateway knows when the last archived record was written."""
        try:
            with closing(
                self._client.record_messages(after_sequence=after, since=since)
            ) as replies:
                next(replies, None)
        except ClientError as error:
            if error.reason != "RECORDS_ARCHIVED":
                raise
            return False
        return True

    def _archive(self, status: GetStorageStatusResponse) -> Archive:
        through, location = status.archived_through, status.archive_location
        if not self._archive_dir:
            message = (
                f"records up to sequence {through} have moved to {location}: give --archive-dir, "
                f"or take only later ones with --since or --after {through}"
            )
            raise OutOfRange("RECORDS_ARCHIVED", message, archived_through=through)
        folder = segments.folder_of(self._archive_dir, status.ledger)
        archive = Archive(folder, through, location=location)
        assert archive.newest
        # The gateway confirms that these files end where its journal goes on.
        position = RecordQuery(after_sequence=through, after_entry_hash=archive.newest.head.hash)
        try:
            with closing(self._client.record_messages(**position)) as replies:
                next(replies, None)
        except DataLoss as error:
            if error.reason != "JOURNAL_DIVERGED":
                raise
            problem = f"{archive.newest.path} holds another history"
            raise segments.not_this_ledgers(folder, problem, location) from None
        return archive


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
