"""What a gateway keeps so that reports are quick, and the background work that keeps it fresh."""

import time

from posfee_engine.engine import Engine
from posfee_engine.maintenance.retention import Archiver
from posfee_engine.reports.history import History
from posfee_engine.reports.revenue import Revenue
from posfee_engine.store.format import Head

# The work waits for a pause in the writes, but no longer than this.
_LONGEST_WAIT_SECONDS = 15
# For each of the two jobs in one turn, so that a long backlog leaves time for calls.
_TURN_SECONDS = 0.5


class Reporting:
    def __init__(self, engine: Engine, archiver: Archiver) -> None:
        self._engine = engine
        self.history = History(engine, archiver)
        self.revenue = Revenue(self.history)
        self._seen = engine.replica.head
        self._done: tuple[Head, int] = Head(), 0
        self._done_at = time.monotonic()

    def keep_up(self) -> None:
        """For every second or so."""
        head, index = self._engine.replica.head, self.history.index
        quiet, self._seen = head == self._seen, head
        if not quiet and time.monotonic() - self._done_at < _LONGEST_WAIT_SECONDS:
            return
        archived, _ = self._engine.journal.archived()
        if (head, archived) != self._done:
            index.drop_archived(archived)
            indexed = index.keep_up(head.sequence, _TURN_SECONDS)
            if not (self.revenue.keep_up(head, _TURN_SECONDS, archived) and indexed):
                return
        self._done, self._done_at = (head, archived), time.monotonic()
