"""Reading archived records back. It raises rather than leave any out."""

from bisect import bisect_right
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from posfee_engine.ledger.records import Field
from posfee_engine.maintenance import account_index, figures, parquet, segments
from posfee_engine.maintenance.history import damage
from posfee_engine.maintenance.segments import File, Segment
from posfee_engine.rules.catalog import RECORD_KINDS

# What a column holds in a file that was written before its kind had that column.
_BLANKS = {
    Field.AMOUNT: pa.scalar(0, figures.NARROW),
    Field.PRICE: pa.scalar(0, figures.NARROW),
    Field.INTEGER: pa.scalar(0, pa.int64()),
    Field.FLAG: pa.scalar(False),
    Field.TEXT: pa.scalar(""),
}


class Part(NamedTuple):
    """What a query needs of one segment."""

    segment: Segment
    after: int
    through: int
    account_id: str
    # By the account index's numbers. None is all of them.
    groups: list[int] | None

    @property
    def kinds(self) -> list[str]:
        return list(dict.fromkeys(file.kind for file in self.segment.record_files))

    def tables(self, kind: str) -> Iterator[pa.Table]:
        """The matching records of one kind, in order, with every column that the kind has today."""
        first_group = 0
        for file in self.segment.record_files:
            count = account_index.groups_in(file.rows)
            if file.kind == kind and self.groups is None:
                yield from self._scanned(file)
            elif file.kind == kind and self.groups:
                own = [each - first_group for each in self.groups]
                yield from self._picked(file, [group for group in own if 0 <= group < count])
            first_group += count

    def _scanned(self, file: File) -> Iterator[pa.Table]:
        with self.segment.reading(file) as path, parquet.opened(path) as source:
            groups = self._groups_in_span(source)
            self.segment.check(file)
            yield from self._matching(file, source, list(groups))

    def _picked(self, file: File, groups: list[int]) -> Iterator[pa.Table]:
        """The file's digest would cost all of it, so this relies on its pages' checksums."""
        if groups:
            with self.segment.reading(file) as path, parquet.opened(path) as source:
                if source.metadata.num_rows != file.rows:
                    raise damage("archive", f"{path} is not the file that its manifest lists")
                # No checksum covers the groups' statistics, so a whole read does without them.
                starts_within = self.after > self.segment.before.sequence
                if starts_within or self.through < self.segment.head.sequence:
                    in_span = self._groups_in_span(source)
                    groups = [group for group in groups if group in in_span]
                yield from self._matching(file, source, groups)

    def _groups_in_span(self, source: Any) -> range:
        first = parquet.first_group_reaching(source, "sequence", self.after + 1)
        last = parquet.first_group_reaching(source, "sequence", self.through)
        return range(first, min(last + 1, source.num_row_groups))

    def _matching(self, file: File, source: Any, groups: list[int]) -> Iterator[pa.Table]:
        import pyarrow.compute as pc  # Slow to load, and a restart has no use for it.

        for group in groups:
            table = source.read_row_group(group, use_threads=False)
            start, stop = (
                table["sequence"].to_numpy().searchsorted([self.after, self.through], "right")
            )
            table = table.slice(start, max(0, stop - start))
            if self.account_id:
                table = table.filter(pc.equal(table["account_id"], self.account_id))
            if len(table):
                yield _completed(file.kind, figures.from_file(table))


class Archive:
    """A ledger's folder of segments, which must hold its records up to `through`.

    `entry_hash`, if known, is that of the entry that ends there. `location` is where the gateway
    wrote the folder, for the message if this is another.
    """

    def __init__(
        self, folder: Path, through: int, entry_hash: str = "", location: str = ""
    ) -> None:
        self.folder, self.through = folder, through
        self._starts = [start for start in segments.starts(folder) if start <= through]
        self.newest = segments.find(folder, self._starts[-1]) if self._starts else None
        if through and (problem := self._mismatch(entry_hash)):
            raise segments.not_this_ledgers(folder, problem, location)

    def tables(
        self,
        after: int = 0,
        through: int | None = None,
        account_id: str = "",
        kinds: Collection[str] = (),
    ) -> Iterator[tuple[str, pa.Table]]:
        """Kinds and their records, a segment at a time. Each kind's records come in order."""
        for part in self.parts(after, through, account_id):
            for kind in part.kinds:
                if not kinds or kind in kinds:
                    yield from ((kind, table) for table in part.tables(kind))

    def parts(
        self, after: int = 0, through: int | None = None, account_id: str = ""
    ) -> Iterator[Part]:
        """The segments that may hold matching records, oldest first."""
        end = self.through if through is None else min(through, self.through)
        if after >= end:
            return
        indexed: list[Part] = []
        unindexed_end = end
        newest = self._segment_at(self._starts[max(0, bisect_right(self._starts, end) - 1)])
        if account_id and newest.manifest.account_index and newest.head.sequence >= end:
            indexed = list(self._followed_back(newest, after, end, account_id))
            unindexed_end = min(end, newest.manifest.indexed_from - 1)
        if after < unindexed_end:
            for segment in segments.covering(self.folder, after, unindexed_end):
                yield Part(segment, after, end, account_id, None)
        yield from reversed(indexed)

    def _followed_back(
        self, segment: Segment, after: int, end: int, account_id: str
    ) -> Iterator[Part]:
        while segment.head.sequence > after:
            file = segment.manifest.account_index
            if file is None:
                raise damage("archive", f"{segment.path} has lost its index of accounts")
            with segment.reading(file) as path:
                groups, earlier = account_index.look_up(path, account_id)
            if groups:
                yield Part(segment, after, end, account_id, groups)
            # Old segments may have been moved away, so one that cannot matter is not opened.
            if not earlier or self._starts_by(earlier, after + 1):
                return
            segment = self._segment_at(earlier)

    def _starts_by(self, earlier: int, sequence: int) -> bool:
        """Whether a segment after the one that starts at `earlier` starts by this sequence."""
        following = bisect_right(self._starts, earlier)
        return self._starts[following] <= sequence

    def _segment_at(self, start: int) -> Segment:
        if self.newest and start == self._starts[-1]:
            return self.newest
        if segment := segments.find(self.folder, start):
            return segment
        raise damage("archive", f"{self.folder} has no segment that starts at {start}", start)

    def _mismatch(self, entry_hash: str) -> str:
        if not self.newest:
            return (
                f"{self.folder} {'holds no segment' if self.folder.is_dir() else 'is not a folder'}"
            )
        end, found_hash = self.newest.head
        if end < self.through:
            return f"its records end at sequence {end}, and the archive's go on to {self.through}"
        if end > self.through or entry_hash not in ("", found_hash):
            return f"{self.newest.path} holds another history"
        return ""


def _completed(kind: str, table: pa.Table) -> pa.Table:
    present = set(table.schema.names)
    for name, field in RECORD_KINDS[kind].fields.items():
        if name not in present:
            blank = _BLANKS.get(field) if isinstance(field, Field) else pa.scalar(field[0])
            blank = pa.scalar(None, pa.string()) if blank is None else blank
            table = table.append_column(name, pa.repeat(blank, len(table)))
    return table
