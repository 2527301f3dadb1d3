"""The work that an engine does by itself: following other gateways, snapshots, forgetting IDs."""

import logging
import threading
from collections.abc import Callable

from posfee_engine.engine import Engine
from posfee_engine.ledger.errors import PosfeeError
from posfee_engine.ledger.limits import REQUEST_ID_LIFETIME
from posfee_engine.store import archive, snapshots
from posfee_engine.store.holds import is_held

log = logging.getLogger(__name__)

_MIN_BACKLOG_ROWS = 500_000


class Repeating:
    """Runs a job at an interval on its own thread, whatever the last run raised."""

    def __init__(self, name: str, seconds: float, job: Callable[[], object]) -> None:
        self._seconds, self._job = seconds, job
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        last_reason = ""
        while not self._stopping.wait(self._seconds):
            try:
                self._job()
                last_reason = ""
            except PosfeeError as error:
                if error.reason != last_reason:
                    log.warning("%s failed: %s", self._thread.name, error)
                last_reason = error.reason
            except Exception:
                log.exception("%s failed", self._thread.name)


def take_snapshot(engine: Engine) -> None:
    backlog = engine.replica.backlog
    snapshots.save(engine.journal, snapshots.LATEST, *engine.copy_state())
    engine.replica.backlog = max(0, engine.replica.backlog - backlog)


def tidy(engine: Engine) -> None:
    try:
        engine.replica.save_witness()
    finally:
        # A witness file that cannot be written must not leave Redis to fill up.
        _tidy_store(engine)


def _tidy_store(engine: Engine) -> None:
    """Free what has been archived or has expired, and snapshot once replay outweighs the book."""
    journal, ledger = engine.journal, engine.replica.ledger
    journal.head()  # This sets the clock, so that nothing expires by an old reading of it.
    expired = engine.clock() - REQUEST_ID_LIFETIME
    # These come first, since in a full Redis a snapshot fails.
    archive.sweep(journal)
    archive.forget_ids_before(journal, expired)
    journal.receipts.forget_before(expired)
    journal.trade_log.forget_before(expired)
    # So that a gateway's first fill does not wait for the IDs of all those before it.
    journal.trade_log.catch_up()
    register_rows = sum(map(len, list(ledger.registers.stored.values())))
    book_rows = ledger.positions.count + 2 * len(ledger.accounts) + register_rows
    if engine.replica.backlog > max(_MIN_BACKLOG_ROWS, 2 * book_rows) and not is_held(journal):
        take_snapshot(engine)
