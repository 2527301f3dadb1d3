"""The engine: decide, commit, apply. Every write takes this one path."""

import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import msgspec

from posfee_engine.ledger.caller import ANYONE, Caller
from posfee_engine.ledger.entries import REQUESTS, Claim, Effects, Entry, Origin
from posfee_engine.ledger.errors import AlreadyExists, DataLoss, PosfeeError, Unavailable
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.replica import Replica
from posfee_engine.rules.command import Command, decide, origin_of
from posfee_engine.store.format import Head
from posfee_engine.store.journal import Journal
from posfee_engine.store.locks import FailFastLock
from posfee_engine.store.receipts import Receipt

_MAX_CONTENTION_SECONDS = 60
_MIN_LEASE_SECONDS = 1
# A slow attempt may have been a pause and not work, and a gateway that dies with the lease holds up
# the others. So a lease is long only after shorter ones have run out.
_LEASE_LIMITS_SECONDS = (5, 15, 45)
_POLL_SECONDS = 0.002


@dataclass(frozen=True)
class Outcome:
    receipt: Receipt
    # None if the request ID had done this already, so that this call did nothing.
    entry: Entry | None

    @property
    def summary(self) -> Any:
        return msgspec.json.decode(self.receipt.summary)


def utc_now() -> datetime:
    return datetime.now(UTC)


class Engine:
    """Safe to share between threads. Writes queue; reads go on while a write is being decided."""

    def __init__(
        self, journal: Journal, *, min_replicas: int = 0, clock: Callable[[], datetime] = utc_now
    ) -> None:
        self.journal = journal
        self.replica = Replica(journal)
        self.clock = clock
        self._min_replicas = min_replicas
        # Whoever holds this may advance the replica, and may read it with no other lock.
        self._writing = FailFastLock()

    def execute(
        self,
        command: Command,
        *,
        request_id: str = "",
        caller: Caller = ANYONE,
        validate_only: bool = False,
    ) -> Outcome:
        origin = origin_of(command, request_id, caller.name, self.clock())
        with self._writing.held():
            outcome = self._write(command, origin, caller, validate_only)
        if self._min_replicas and not validate_only:
            # A repeat waits too: the first try may have failed for want of replicas.
            self._await_replicas()
        if outcome.entry is None and origin.claim:
            _refuse_reuse(origin.claim, origin, outcome.receipt)
        return outcome

    def sync(self) -> Head:
        """Bring memory up to everything that any gateway has acknowledged."""
        replica = self.replica
        target = replica.stored_head()
        while not replica.is_at(target.sequence):
            # A writer here catches up by itself, so do not queue behind a line of them.
            with self._writing.held(_POLL_SECONDS) as held:
                if held:
                    replica.catch_up()
            replica.raise_if_halted()
        return replica.head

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
        with self._writing.held():
            self.replica.catch_up()
            ledger = self.replica.ledger
            return ledger.as_effects(), self.replica.head, ledger.time

    def _write(
        self, command: Command, origin: Origin, caller: Caller, validate_only: bool
    ) -> Outcome:
        replica, holder = self.replica, ""
        give_up = time.monotonic() + _MAX_CONTENTION_SECONDS
        lease_limits = iter(_LEASE_LIMITS_SECONDS)
        try:
            while True:
                started = time.monotonic()
                replica.catch_up()
                if receipt := self._earlier_receipt(command, origin):
                    return Outcome(receipt, None)
                origin = msgspec.structs.replace(
                    origin, time=max(self.clock(), replica.ledger.time)
                )
                entry = decide(replica.ledger, command, origin, caller)
                if validate_only:
                    preview = Receipt("", origin.time, actor=origin.actor, summary=entry.summary)
                    return Outcome(preview, entry)
                if stored := self.journal.append(entry, replica.head, holder):
                    holder = ""  # The commit has released the lease.
                    replica.apply(stored, entry.effects)
                    return Outcome(Receipt.of(stored.header), entry)
                holder = holder or secrets.token_hex(16)
                needed = max(_MIN_LEASE_SECONDS, 4 * (time.monotonic() - started))
                limit = next(lease_limits, _LEASE_LIMITS_SECONDS[-1])
                self._await_turn(holder, min(needed, limit), give_up)
        finally:
            if holder:
                self.journal.release_lease(holder)

    def _await_replicas(self) -> None:
        try:
            self.journal.await_replicas(self.sync(), self._min_replicas)
        except PosfeeError as error:
            if isinstance(error, DataLoss) or error.reason == "NOT_ENOUGH_REPLICAS":
                raise
            # The write has committed, so no error may say that nothing was changed.
            message = f"the write's replicas could not be counted ({error.reason}); send it again"
            raise Unavailable("NOT_ENOUGH_REPLICAS", message, required=self._min_replicas) from None

    def _earlier_receipt(self, command: Command, origin: Origin) -> Receipt | None:
        receipts, claim = self.journal.receipts, origin.claim
        # The other IDs are read first. If another gateway commits this same request in between,
        # its receipt is then found, and the request is not mistaken for a clash.
        used = {
            space: (ids, receipts.sequences_of(space, ids)) for space, ids in command.keys().items()
        }
        if claim and (receipt := receipts.get(claim.namespace, claim.key)):
            return receipt
        for namespace, (ids, sequences) in used.items():
            for row, sequence in enumerate(sequences):
                if sequence is not None:
                    raise _duplicate(namespace, ids[row], f"{namespace}[{row}].", "")
        return None

    def _await_turn(self, holder: str, seconds: float, give_up: float) -> None:
        while time.monotonic() < give_up:
            if self.journal.take_lease(holder, seconds):
                return
            time.sleep(_POLL_SECONDS)
            self.replica.catch_up()
        raise Unavailable("LEDGER_BUSY", "other gateways kept the ledger busy; send it again")


def _refuse_reuse(claim: Claim, origin: Origin, earlier: Receipt) -> None:
    """A request ID may come again with the same content. A round's ID never may."""
    same = earlier.fingerprint == origin.fingerprint
    if same and claim.namespace == REQUESTS:
        return
    raise _duplicate(
        claim.namespace,
        claim.id,
        "",
        f" by {'the same' if same else 'another'} request at {earlier.time:%Y-%m-%d %H:%M:%S} UTC",
        same_request=str(same).lower(),
        first_sequence=earlier.first_sequence,
        last_sequence=earlier.last_sequence,
    )


def _duplicate(
    namespace: str, used_id: str, path: str, by: str, **details: object
) -> AlreadyExists:
    name = f"{namespace.removesuffix('s')}_id"
    message = f"{path}{name}: {used_id!r} has been used{by}"
    return AlreadyExists(
        f"DUPLICATE_{name.upper()}", message, field=path + name, **{name: used_id}, **details
    )
