"""A ledger in memory that follows the journal, and stops for good if that history changes."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from posfee_engine.ledger.entries import Claim, Effects
from posfee_engine.ledger.errors import DataLoss
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.tentative import Tentative
from posfee_engine.store import archive, snapshots
from posfee_engine.store.chunks import MissingChunk
from posfee_engine.store.commit import Sealed
from posfee_engine.store.format import Head, Stored
from posfee_engine.store.journal import Journal, Look
from posfee_engine.store.locks import FailFastLock
from posfee_engine.store.preflight import check_server
from posfee_engine.store.witness import Witness

log = logging.getLogger(__name__)

# Replaying an entry costs about as much as this many rows of effects do.
_ROWS_PER_ENTRY = 500
# A position has to be found, linked and sorted, where a posting is one addition.
_ROW_WEIGHTS = {"positions": 4}
_RESTART = "This gateway serves nothing until it is restarted"


class Replica:
    """One thread at a time advances it. Any may read `ledger` and `head` under `changed`."""

    def __init__(self, journal: Journal, witness: Witness | None = None) -> None:
        self._journal, self._witness = journal, witness
        self.changed = threading.Condition()
        # Whoever holds this may change the ledger, and may read it with no other lock.
        self.advancing = FailFastLock()
        self.ledger, self.head = Ledger(), Head()
        # Goes up before each change, so one who reads with no lock can tell if the ledger moved.
        self.version = 0
        self.halted: DataLoss | None = None
        # What a restart would have to replay since the last snapshot, in rows.
        self.backlog = 0
        # This gateway's commit in flight. If a reader finds it done first, it need fetch nothing.
        self.expected: Sequence[Sealed] = ()
        self._whole = False

    def is_at(self, sequence: int) -> bool:
        return self._whole and self.head.sequence >= sequence

    def raise_if_halted(self) -> None:
        if self.halted:
            raise DataLoss(self.halted.reason, str(self.halted), **self.halted.details)

    def stored_head(self) -> Head:
        return self.look().head

    def look(self, claims: Sequence[Claim] = ()) -> Look:
        """A look at the journal, whose head must not be behind or beside the one in memory."""
        self.raise_if_halted()
        # Read before Redis is asked: a write may land here while the answer is on its way.
        known = self.head
        look = self._journal.look(claims)
        if look.head.sequence <= known.sequence and look.head != known:
            raise self._halt(known, f"its head is now sequence {look.head.sequence}")
        return look

    def catch_up(self, target: Head) -> None:
        """Bring memory at least up to a head that the journal has shown."""
        if not self.is_at(target.sequence):
            with self.advancing.held():
                self.raise_if_halted()
                self._advance(target)
                self.note_in_witness(self.head)
        if (head := self.head).sequence == target.sequence and head != target:
            raise self._halt(head, "its head is another entry")

    def apply_own(self, entries: Sequence[Sealed]) -> None:
        """Apply what this gateway has committed, unless a reader has done so."""
        with self.advancing.held():
            self._apply_next(entries)

    @contextmanager
    def trying(self) -> Iterator[Tentative]:
        """Keep readers out while effects are applied on trial. The caller holds `advancing`."""
        with self.changed:
            try:
                with Tentative(self.ledger) as trial:
                    yield trial
            except BaseException:
                # The trial may be half undone, so the next catch-up starts again from a snapshot.
                self._whole = False
                raise

    def note_in_witness(self, head: Head) -> None:
        if self._witness:
            self._witness.note(head)

    def save_witness(self) -> None:
        if self._witness:
            self._witness.save()

    def _advance(self, target: Head) -> None:
        if not self._whole:
            if self._witness and self._witness.head.sequence:
                self._require_witnessed(self._witness)
            self._adopt(*snapshots.load(self._journal))
        if (expected := self.expected) and expected[-1].stored.head == target:
            self._apply_next(expected)
        while self.head.sequence < target.sequence:
            before = self.head
            self._replay(target)
            if self.head == before:
                self._skip_archived()

    def _require_witnessed(self, witness: Witness) -> None:
        seen, head = witness.head, self._journal.head()
        if head.sequence < seen.sequence:
            finding = f"its head is now sequence {head.sequence}"
        else:
            stored = next(self._journal.entries(seen.sequence - 1, seen.sequence), None)
            marker = archive.marker_of(self._journal)
            if stored.head == seen if stored else marker.head == seen:
                return
            # The entry's hash has left Redis with it, so only the length of history can be checked.
            if not stored and marker.sequence > seen.sequence:
                return
            finding = "it holds another entry there"
        remedy = f"Restore them, or delete the witness file {witness.path} to go on without them"
        raise self._halt(seen, finding, remedy)

    def _apply_next(self, entries: Sequence[Sealed]) -> None:
        with self.changed:
            for entry, stored, _ in entries:
                if self._whole and stored.header.previous == self.head.hash:
                    self._apply(stored, entry.effects)

    def _apply(self, stored: Stored, effects: Effects) -> None:
        with self.changed:
            # If this fails halfway, the next catch-up starts again from a snapshot.
            self._whole, self.version = False, self.version + 1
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
            self._apply(stored, effects)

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
            self.version += 1
            self.ledger, self.head, self.backlog, self._whole = ledger, head, 0, True
            self.changed.notify_all()

    def _halt(self, known: Head, finding: str, remedy: str = _RESTART) -> DataLoss:
        # If the server has just been demoted, this raises: a replica's history proves nothing.
        check_server(self._journal.connection, warn=False)
        message = (
            f"the journal no longer continues from sequence {known.sequence}: {finding}. "
            f"Acknowledged writes may be lost. {remedy}"
        )
        log.critical(message)
        self.halted = DataLoss(
            "JOURNAL_DIVERGED", message, sequence=known.sequence, entry_hash=known.hash
        )
        return self.halted
