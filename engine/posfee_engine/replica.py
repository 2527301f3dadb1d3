"""A ledger in memory that follows the journal, and stops for good if that history changes."""

import logging
import threading

from posfee_engine.ledger.entries import Effects
from posfee_engine.ledger.errors import DataLoss
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.store import snapshots
from posfee_engine.store.chunks import MissingChunk
from posfee_engine.store.format import Head, Stored
from posfee_engine.store.journal import Journal
from posfee_engine.store.preflight import check_server

log = logging.getLogger(__name__)

# Replaying an entry costs about as much as this many rows of effects do.
_ROWS_PER_ENTRY = 500
# A position has to be found, linked and sorted, where a posting is one addition.
_ROW_WEIGHTS = {"positions": 4}


class Replica:
    """One thread at a time may advance it. Any may read `ledger` and `head` under `changed`."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self.changed = threading.Condition()
        self.ledger, self.head = Ledger(), Head()
        self.halted: DataLoss | None = None
        # What a restart would have to replay since the last snapshot, in rows.
        self.backlog = 0
        self._whole = False

    def is_at(self, sequence: int) -> bool:
        return self._whole and self.head.sequence >= sequence

    def raise_if_halted(self) -> None:
        if self.halted:
            raise DataLoss(self.halted.reason, str(self.halted), **self.halted.details)

    def stored_head(self) -> Head:
        """The journal's head, which must not be behind or beside the one in memory."""
        self.raise_if_halted()
        # Read before Redis is asked: a write may land here while the answer is on its way.
        known = self.head
        stored = self._journal.head()
        if stored.sequence <= known.sequence and stored != known:
            raise self._halt(known, f"its head is now sequence {stored.sequence}")
        return stored

    def catch_up(self) -> None:
        target = self.stored_head()
        if not self._whole:
            self._adopt(*snapshots.load(self._journal))
        while self.head.sequence < target.sequence:
            before = self.head
            self._replay(target)
            if self.head == before:
                self._skip_archived()
        if self.head.sequence == target.sequence and self.head != target:
            raise self._halt(self.head, "its head is another entry")

    def apply(self, stored: Stored, effects: Effects) -> None:
        with self.changed:
            # If this fails halfway, the next catch-up starts again from a snapshot.
            self._whole = False
            self.ledger.apply(effects, stored.header.origin.time)
            self.head, self._whole = stored.head, True
            rows = (each.rows * _ROW_WEIGHTS.get(each.name, 1) for each in stored.header.effects)
            self.backlog += _ROWS_PER_ENTRY + sum(rows)
            self.changed.notify_all()

    def _replay(self, target: Head) -> None:
        """Apply entries up to the target, or up to one that has left Redis."""
        for stored in self._journal.entries(self.head.sequence, target.sequence):
            if stored.header.first_sequence > self.head.sequence + 1:
                return
            if stored.header.previous != self.head.hash:
                raise self._halt(self.head, "the next entry follows another")
            try:
                effects = self._journal.effects(stored.header)
            except MissingChunk:
                return
            self.apply(stored, effects)

    def _skip_archived(self) -> None:
        """The next entry is not in Redis, which is sound only if a snapshot stands in for it."""
        if self._journal.archived()[0] > self.head.sequence:
            ledger, head = snapshots.load(self._journal)
            if head.sequence > self.head.sequence:
                self._adopt(ledger, head)
                return
        self.stored_head()
        raise self._halt(self.head, "the entries after it are missing or damaged")

    def _adopt(self, ledger: Ledger, head: Head) -> None:
        with self.changed:
            self.ledger, self.head, self.backlog, self._whole = ledger, head, 0, True
            self.changed.notify_all()

    def _halt(self, known: Head, finding: str) -> DataLoss:
        # If the server has just been demoted, this raises: a replica's history proves nothing.
        check_server(self._journal.connection, warn=False)
        message = (
            f"the journal no longer continues from sequence {known.sequence}: {finding}. "
            "Acknowledged writes may be lost. This gateway serves nothing until it is restarted"
        )
        log.critical(message)
        self.halted = DataLoss(
            "JOURNAL_DIVERGED", message, sequence=known.sequence, entry_hash=known.hash
        )
        return self.halted
