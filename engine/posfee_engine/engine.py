"""The engine: decide, commit, apply. Every write takes this one path."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from posfee_engine.ledger.caller import ANYONE, Caller
from posfee_engine.ledger.entries import EPOCH, REQUESTS, Claim, Effects, Origin
from posfee_engine.ledger.errors import DataLoss, PosfeeError, Unavailable
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.replica import Replica
from posfee_engine.rules.command import Command, origin_of
from posfee_engine.store.format import Head
from posfee_engine.store.journal import Journal
from posfee_engine.store.receipts import Receipt
from posfee_engine.store.witness import Witness
from posfee_engine.write_queue import Outcome as Outcome
from posfee_engine.write_queue import Write, WriteQueue
from posfee_engine.writer import Writer, duplicate


def utc_now() -> datetime:
    """This machine's clock. Nothing in a ledger goes by it: that is `Engine.clock`."""
    return datetime.fromtimestamp(time.time(), UTC)


class Engine:
    """Safe to share between threads. Writes queue; reads go on while a write is being decided."""

    def __init__(
        self, journal: Journal, *, min_replicas: int = 0, witness_file: Path | None = None
    ) -> None:
        self.journal = journal
        self._witness = Witness(witness_file, journal.keys.ledger_name) if witness_file else None
        self.replica = Replica(journal, self._witness)
        # Redis's time. Entries, expiry and retention all ask this.
        self.clock: Callable[[], datetime] = journal.clock
        self._min_replicas = min_replicas
        self._writer = Writer(journal, self.replica, lambda: self.clock())
        self._queue = WriteQueue(self._writer.settle)

    def close(self) -> None:
        if self._witness:
            self._witness.close()

    @property
    def commits(self) -> int:
        return self._writer.commits

    @property
    def committed_writes(self) -> int:
        return self._writer.committed_writes

    @property
    def queued_writes(self) -> int:
        """Those that are waiting or under way."""
        return len(self._queue)

    def execute(
        self,
        command: Command,
        *,
        request_id: str = "",
        caller: Caller = ANYONE,
        validate_only: bool = False,
    ) -> Outcome:
        # Its time is set when it is decided.
        origin = origin_of(command, request_id, caller.name, EPOCH)
        outcome = self._queue.run(Write(command, origin, caller, validate_only, command.keys()))
        if self._min_replicas and not validate_only:
            # A repeat waits too: the first try may have failed for want of replicas.
            self._await_replicas()
        if outcome.entry is None and origin.claim:
            _refuse_reuse(origin.claim, origin, outcome.receipt)
        return outcome

    def sync(self) -> Head:
        """Bring memory up to everything that any gateway has acknowledged."""
        self.replica.catch_up(self.replica.stored_head())
        return self.replica.head

    @contextmanager
    def reading(self) -> Iterator[tuple[Ledger, Head]]:
        """The current ledger, which holds still. Keep it short: a write waits to be applied."""
        while True:
            self.sync()
            with self.replica.changed:
                if self.replica.is_at(0):
                    yield self.replica.ledger, self.replica.head
                    return

    def copy_state(self) -> tuple[Effects, Head, datetime]:
        """A copy of the whole ledger. Writes wait while it is made; reads do not."""
        replica = self.replica
        while True:
            self.sync()
            # A commit that landed during the copy would hold up every read until it was applied.
            with self._writer.committing, replica.advancing.held():
                if replica.is_at(0):
                    return replica.ledger.as_effects(), replica.head, replica.ledger.time

    def _await_replicas(self) -> None:
        try:
            self.journal.await_replicas(self.sync(), self._min_replicas)
        except PosfeeError as error:
            if isinstance(error, DataLoss) or error.reason == "NOT_ENOUGH_REPLICAS":
                raise
            # The write has committed, so no error may say that nothing was changed.
            message = f"the write's replicas could not be counted ({error.reason}); send it again"
            raise Unavailable("NOT_ENOUGH_REPLICAS", message, required=self._min_replicas) from None


def _refuse_reuse(claim: Claim, origin: Origin, earlier: Receipt) -> None:
    """A request ID may come again with the same content. A round's ID never may."""
    same = earlier.fingerprint == origin.fingerprint
    if same and claim.namespace == REQUESTS:
        return
    raise duplicate(
        claim.namespace,
        claim.id,
        "",
        f" by {'the same' if same else 'another'} request at {earlier.time:%Y-%m-%d %H:%M:%S} UTC",
        same_request=str(same).lower(),
        first_sequence=earlier.first_sequence,
        last_sequence=earlier.last_sequence,
    )
