"""Moving old records from Redis to files, a segment at a time.

The order is what makes a kill harmless: publish the segment, move the marker, sweep. A segment
that is published and not yet marked is checked and taken up by the next run, on any gateway.
"""

import errno
import logging
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from posfee_engine.engine import Engine
from posfee_engine.ledger.errors import (
    BadSetup,
    DataLoss,
    Exhausted,
    PosfeeError,
    Refused,
    Unavailable,
)
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.maintenance import segments
from posfee_engine.maintenance.archived import Archive
from posfee_engine.maintenance.archived_blocks import archived_blocks
from posfee_engine.maintenance.history import damage, walk
from posfee_engine.maintenance.policy import Retention
from posfee_engine.maintenance.segments import Segment
from posfee_engine.maintenance.tabulation import tabulate
from posfee_engine.records.blocks import Block
from posfee_engine.store import archive, holds, snapshots
from posfee_engine.store.archive import Marker
from posfee_engine.store.consumers import Consumers, records_archived
from posfee_engine.store.disk import sync
from posfee_engine.store.format import Head, Header, Stored

log = logging.getLogger(__name__)

# A segment ends with the entry that reaches either, so that one run takes seconds.
SEGMENT_RECORDS, SEGMENT_ENTRIES = 4_000_000, 20_000
# Each segment rewrites a snapshot, so retention lets this share of its limit gather first.
_SLACK = 10
_LONGEST_PAUSE = timedelta(hours=1)
# After a failure, so that trying again takes at most a tenth of the time.
_REST_PER_WORK = 10
# Another gateway's run or a backup is in the way. That is a failure only if nothing moves for long.
_PASSING_REASONS = ("ARCHIVE_BUSY", "LEDGER_HELD")
_PATIENCE_SECONDS = 300


@dataclass(frozen=True)
class Archived:
    records: int
    through: int
    location: str
    # Further records are due.
    more: bool = False
    waiting_for_consumer_id: str = ""


class Archiver:
    def __init__(self, engine: Engine, retention: Retention) -> None:
        self._engine, self._journal, self._retention = engine, engine.journal, retention
        self._consumers = Consumers(engine.journal)
        directory, name = retention.directory, engine.journal.keys.ledger_name
        self._folder = segments.folder_of(directory, name) if directory else None
        self._behind = False
        self._resting_until = 0.0
        # Where the archive ended when retention found its way blocked, and when that was.
        self._blocked: tuple[int, float] | None = None

    def archive(
        self, *, through: int = 0, before: datetime | None = None, validate_only: bool = False
    ) -> Archived:
        """Move one segment of the entries that meet each limit given."""

        def is_due(header: Header) -> bool:
            early = not through or header.last_sequence <= through
            return early and (before is None or header.origin.time < before)

        return self._run(is_due, validate_only)

    def reader(self) -> Archive:
        """The archive as it now stands. If this gateway lacks it, the error says where it is."""
        marker = archive.marker_of(self._journal)
        if self._folder or not marker.sequence:
            with suppress(Refused):
                return Archive(self._folder or Path(), *marker.head)
        advice = "this gateway cannot read them, as it has no --archive-dir"
        if self._folder:
            advice = f"this gateway looks in {self._folder}, so copy or mount the archive there"
        raise records_archived(marker.sequence, marker.location, advice)

    def blocks(
        self, after: int, through: int, account_id: str = "", kinds: Collection[str] = ()
    ) -> Iterator[Block]:
        """The archived records after one sequence and up to another, as Redis once gave them."""
        reader, replica = self.reader(), self._engine.replica
        # Memory must know their names. A writer has caught up already, and must not sync.
        if not replica.is_at(min(through, reader.through)):
            self._engine.sync()
        return archived_blocks(reader, replica.ledger, after, through, account_id, kinds)

    def keep_up(self) -> None:
        """For every second or so: move a segment if enough is past the retention limits."""
        keep_for, keep_records = self._retention.keep_for, self._retention.keep_records
        if not (keep_for or keep_records):
            return
        started = time.monotonic()
        now, head = self._engine.clock(), self._engine.sync()
        through = head.sequence - keep_records if keep_records else 0
        if not (self._behind or self._is_worth_a_segment(through, now)):
            return

        def is_due(header: Header) -> bool:
            old = keep_for is not None and now - header.origin.time > keep_for
            return old or header.last_sequence <= through

        try:
            self._behind, self._blocked = self._run(is_due, False).more, None
        except PosfeeError as error:
            ended = time.monotonic()
            self._resting_until = ended + _REST_PER_WORK * (ended - started)
            if error.reason not in _PASSING_REASONS or self._seconds_blocked() >= _PATIENCE_SECONDS:
                raise

    def is_resting(self) -> bool:
        """Whether `keep_up` failed so lately that it should not be called yet."""
        return time.monotonic() < self._resting_until

    def _seconds_blocked(self) -> float:
        archived, now = archive.marker_of(self._journal).sequence, time.monotonic()
        if self._blocked is None or self._blocked[0] != archived:
            self._blocked = archived, now
        return now - self._blocked[1]

    def _is_worth_a_segment(self, through: int, now: datetime) -> bool:
        marker, keep_for = archive.marker_of(self._journal), self._retention.keep_for
        pause = min(keep_for / _SLACK, _LONGEST_PAUSE) if keep_for else _LONGEST_PAUSE
        # A marker from the future was written by a gateway whose own clock was fast.
        if marker.time is None or abs(now - marker.time) >= pause:
            return True
        if slowest := self._consumers.slowest():
            through = min(through, slowest.acknowledged_sequence)
        batch = min((self._retention.keep_records or 0) // _SLACK, SEGMENT_RECORDS)
        return through - marker.sequence > batch

    def _run(self, is_due: Callable[[Header], bool], validate_only: bool) -> Archived:
        if (folder := self._folder) is None:
            message = "this gateway has nowhere to archive to: start it with --archive-dir"
            raise Refused("NO_ARCHIVE_DIRECTORY", message)
        marker = archive.marker_of(self._journal)
        try:
            cut, plan = self._plan(marker, is_due, str(folder), whole=validate_only)
            if validate_only or not plan.records:
                return plan
            if holds.is_held(self._journal):
                raise holds.held()
            with segments.locked(folder):
                if archive.marker_of(self._journal).head != marker.head:
                    raise _overtaken()
                return self._move(folder, marker, cut, plan)
        except DataLoss:
            if archive.marker_of(self._journal).head != marker.head:
                raise _overtaken() from None
            raise
        except OSError as error:
            problem = f"cannot write to {folder}: {error.strerror or error}"
            message = f"{problem}; the records stay in Redis"
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise Exhausted("ARCHIVE_DISK_FULL", message) from None
            raise BadSetup("BAD_ARCHIVE_DIRECTORY", message) from None

    def _plan(
        self, marker: Marker, is_due: Callable[[Header], bool], location: str, *, whole: bool
    ) -> tuple[Head, Archived]:
        head, slowest = self._engine.sync(), self._consumers.slowest()
        cut, more, waiting = marker.head, False, ""
        for count, stored in enumerate(walk(self._journal, marker.head, head.sequence)):
            if not is_due(stored.header):
                break
            if slowest and stored.head.sequence > slowest.acknowledged_sequence:
                waiting = slowest.id
                break
            full = count >= SEGMENT_ENTRIES or cut.sequence - marker.sequence >= SEGMENT_RECORDS
            if more := full and not whole:
                break
            cut = stored.head
        return cut, Archived(cut.sequence - marker.sequence, cut.sequence, location, more, waiting)

    def _move(self, folder: Path, marker: Marker, cut: Head, plan: Archived) -> Archived:
        _require_newest_segment(folder, marker)
        ledger, base = snapshots.load(self._journal, (snapshots.BASE,))
        if base != marker.head:
            raise damage("snapshot", "the base snapshot is not where the archive ends")
        reached = marker.head
        if not (segment := segments.find(folder, marker.sequence + 1)):
            tables = tabulate(self._replay(ledger, reached, cut), self._journal.fetch, ledger)
            segments.publish(folder, marker, cut, tables)
            reached, segment = cut, segments.find(folder, marker.sequence + 1)
        if not segment or segment.head.sequence < reached.sequence:
            raise _overtaken()
        self._require_own(segment, marker)
        if (end := segment.head.sequence) > cut.sequence:
            if plan.waiting_for_consumer_id:
                return replace(plan, records=0, through=marker.sequence)
            message = f"an interrupted run wrote {segment.path}: archive at least through {end}"
            raise Refused("SEGMENT_REACHES_FURTHER", message, through_sequence=end)
        segment.check_files()
        sync(folder)
        deque(self._replay(ledger, reached, segment.head), 0)
        start, now = marker.sequence + 1, self._engine.clock()
        moved = Marker(end, segment.head.hash, str(folder), start, segment.digest, now)
        if not archive.advance(self._journal, marker, moved, ledger):
            raise _overtaken()
        log.info("archived records %d to %d in %s", start, end, segment.path)
        archive.sweep(self._journal)
        more = plan.more or end < cut.sequence
        return replace(plan, records=end - marker.sequence, through=end, more=more)

    def _replay(self, ledger: Ledger, after: Head, through: Head) -> Iterator[Stored]:
        for stored in walk(self._journal, after, through.sequence):
            ledger.apply(self._journal.effects(stored.header), stored.header.origin.time)
            yield stored

    def _require_own(self, segment: Segment, marker: Marker) -> None:
        """It may be the only copy of what a failover or a restore dropped, so it is left alone."""
        end = segment.head.sequence
        last = next(self._journal.entries(end - 1, end), None)
        follows = (segment.before, segment.manifest.previous_manifest) == (
            marker.head,
            marker.manifest,
        )
        if not (follows and last and last.head == segment.head):
            message = (
                f"{segment.path} holds records that this ledger's journal does not: "
                "move it and any later segment elsewhere"
            )
            raise BadSetup("ARCHIVE_CONFLICT", message, location=segment.path)


def _require_newest_segment(folder: Path, marker: Marker) -> None:
    """Or an unmounted volume, or a gateway with a disk of its own, would scatter the archive."""
    if marker.sequence:
        newest = segments.find(folder, marker.segment)
        if not newest or newest.digest != marker.manifest:
            message = (
                f"{folder} is not this ledger's archive, as it lacks the newest segment, which "
                f"starts at sequence {marker.segment} and went to {marker.location}: correct "
                "--archive-dir, or mount or copy the archive there"
            )
            raise BadSetup("ARCHIVE_INCOMPLETE", message, location=marker.location)


def _overtaken() -> Unavailable:
    message = "another gateway or a new consumer came between; send it again"
    return Unavailable("ARCHIVE_BUSY", message)
