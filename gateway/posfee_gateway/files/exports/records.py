"""Records as flat rows, from the gateway and from the archive's files."""

from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pyarrow as pa

from posfee_gateway.client import Client, ClientError
from posfee_gateway.client.records import RecordQuery
from posfee_gateway.files.exports.record_tables import RecordTables
from posfee_gateway.files.exports.schema import Row
from posfee_gateway.files.exports.schema import time_text as time_text
from posfee_gateway.files.exports.selection import Selection as Selection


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
            # Only here, as it loads most of the engine.
            from posfee_gateway.files.exports import archive

            files = archive.opened(self._client, self._archive_dir, status)
            parts = files.parts(after, through or self.through, selection.account_id)
            yield from archive.tables_of(self, parts, selection)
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
