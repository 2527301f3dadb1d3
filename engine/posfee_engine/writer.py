"""Settling writes: decide, commit, apply.

A lone write is decided with no lock, so reads go on and may even advance the ledger under it. That
happens only when another gateway has committed, and then the decision could never commit anyway:
it is thrown away, whatever it came to, and made again.

Several small writes are decided in turn, each on top of those before it, which are applied on trial
while readers wait. The trial is undone before the commit. A refusal that rests on an entry of the
same group is given only once that entry has committed.
"""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from datetime import datetime
from typing import TypeAlias

from msgspec.structs import replace

from posfee_engine.ledger.entries import Entry
from posfee_engine.ledger.errors import AlreadyExists, Exhausted, PosfeeError, Unavailable
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.tentative import can_try
from posfee_engine.replica import Replica
from posfee_engine.rules.decision import decide
from posfee_engine.store.commit import Sealed
from posfee_engine.store.format import Head
from posfee_engine.store.journal import Journal, Look
from posfee_engine.store.receipts import Receipt
from posfee_engine.write_queue import Outcome, Write, caller_gone, copy_of

log = logging.getLogger(__name__)

Decisions: TypeAlias = dict[Write, Entry | Exception]

_MAX_CONTENTION_SECONDS = 60
_MIN_LEASE_SECONDS = 1
# A slow attempt may have been a pause and not work, and a gateway that dies with the lease holds up
# the others. So a lease is long only after shorter ones have run out.
_LEASE_LIMITS_SECONDS = (5, 15, 45)
_POLL_SECONDS = 0.002


class Writer:
    """For one thread at a time."""

    def __init__(self, journal: Journal, replica: Replica, clock: Callable[[], datetime]) -> None:
        self._journal, self._replica, self._clock = journal, replica, clock
        # The lease's holder while this gateway has it, or "".
        self._holder = ""
        self.commits = self.committed_writes = 0
        # Held from the start of a commit until it has been applied. Take it before `advancing`.
        self.committing = threading.Lock()

    def settle(self, writes: list[Write]) -> None:
        give_up = time.monotonic() + _MAX_CONTENTION_SECONDS
        lease_limits = iter(_LEASE_LIMITS_SECONDS)
        try:
            while True:
                started = time.monotonic()
                if self._attempt([write for write in writes if write.result is None]):
                    return
                self._holder = self._holder or secrets.token_hex(16)
                needed = max(_MIN_LEASE_SECONDS, 4 * (time.monotonic() - started))
                limit = next(lease_limits, _LEASE_LIMITS_SECONDS[-1])
                self._await_turn(min(needed, limit), give_up)
        finally:
            if holder := self._holder:
                self._holder = ""
                self._journal.release_lease(holder)

    def _attempt(self, writes: list[Write]) -> bool:
        """False if it lost a race with another gateway."""
        replica = self._replica
        look = replica.look([write.origin.claim for write in writes if write.origin.claim])
        replica.catch_up(look.head)
        if not (writes := self._still_to_decide(writes, look)):
            return True
        decide_them = self._decide_alone if len(writes) == 1 else self._decide_together
        if (decisions := decide_them(writes, look.head)) is None:
            return False
        for write, decision in list(decisions.items()):
            if isinstance(decision, Entry) and not write.validate_only:
                with self.committing:
                    return self._commit(decisions, look.head)
            write.result = _preview(decision) if isinstance(decision, Entry) else decision
            del decisions[write]
        return True

    def _still_to_decide(self, writes: list[Write], look: Look) -> list[Write]:
        """Settle the writes that repeat an ID, and those that nobody is waiting for."""
        asked: dict[str, list[str]] = {}
        for write in writes:
            if (claim := write.origin.claim) and (receipt := look.receipts.get(claim)):
                write.result = Outcome(receipt, None)
            else:
                for namespace, ids in write.keys.items():
                    asked.setdefault(namespace, []).extend(filter(None, ids))
        used = {space: self._journal.further_ids(space, ids, look) for space, ids in asked.items()}
        for write in writes:
            if write.result is None:
                write.result = _first_reuse(write, used)
            if write.result is None and not write.caller.is_waiting():
                write.result = caller_gone()
        return [write for write in writes if write.result is None]

    def _decide(self, ledger: Ledger, write: Write) -> Entry | Exception:
        now = self._clock()
        is_ahead = ledger.time > now
        origin = replace(
            write.origin, time=max(now, ledger.time), clock_time=now if is_ahead else None
        )
        try:
            return decide(ledger, write.command, origin, write.caller)
        except MemoryError:
            return _out_of_memory()
        except Exception as error:
            return error

    def _decide_alone(self, writes: list[Write], head: Head) -> Decisions | None:
        replica, (write,) = self._replica, writes
        version, ledger = replica.version, replica.ledger
        if not self._is_at(head):
            return None
        decision = self._decide(ledger, write)
        with replica.advancing.held():
            if replica.version != version:
                return None
            if isinstance(decision, Entry) and not write.validate_only:
                decision = _with_room(ledger, decision)
        return {write: decision}

    def _decide_together(self, writes: list[Write], head: Head) -> Decisions | None:
        """It may stop short, and leave the last writes for another commit."""
        replica, decisions = self._replica, Decisions()
        with replica.advancing.held():
            if not self._is_at(head):
                return None
            with replica.trying() as trial:
                for write in writes:
                    decision = self._decide(replica.ledger, write)
                    if isinstance(decision, Entry):
                        decision = _with_room(replica.ledger, decision)
                    decisions[write] = decision
                    if not isinstance(decision, Entry):
                        continue
                    if write is writes[-1] or not can_try(decision.effects):
                        break
                    trial.apply(decision.effects, decision.origin.time)
        return decisions

    def _is_at(self, head: Head) -> bool:
        return self._replica.is_at(head.sequence) and self._replica.head == head

    def _commit(self, decisions: Decisions, head: Head) -> bool:
        replica = self._replica
        entries = {write: each for write, each in decisions.items() if isinstance(each, Entry)}

        def expect(sealed: list[Sealed]) -> None:
            replica.expected = sealed

        try:
            sealed = self._journal.append(list(entries.values()), head, self._holder, expect)
            if sealed is None:
                return False
            self._holder = ""  # The commit has released the lease.
            replica.note_in_witness(sealed[-1].stored.head)
            self._apply(sealed)
        except PosfeeError as error:
            # The refusals rested on these entries, so they are decided again.
            for write in entries:
                write.result = copy_of(error)
            return True
        finally:
            replica.expected = ()
        self.commits, self.committed_writes = self.commits + 1, self.committed_writes + len(sealed)
        for write, (entry, stored, _) in zip(entries, sealed, strict=True):
            write.result = Outcome(Receipt.of(stored.header), entry)
        for write, decision in decisions.items():
            if isinstance(decision, Exception):
                write.result = decision
        return True

    def _apply(self, sealed: list[Sealed]) -> None:
        """The writes have committed, so no failure here is their callers'. Reads catch up alone."""
        try:
            self._replica.apply_own(sealed)
        except Exception:
            log.exception("a committed write was not applied, so it will be read back from Redis")

    def _await_turn(self, seconds: float, give_up: float) -> None:
        while time.monotonic() < give_up:
            if self._journal.take_lease(self._holder, seconds):
                return
            time.sleep(_POLL_SECONDS)
            self._replica.catch_up(self._replica.stored_head())
        raise Unavailable("LEDGER_BUSY", "other gateways kept the ledger busy; send it again")


def duplicate(namespace: str, used_id: str, path: str, by: str, **details: object) -> AlreadyExists:
    name = f"{namespace.removesuffix('s')}_id"
    message = f"{path}{name}: {used_id!r} has been used{by}"
    return AlreadyExists(
        f"DUPLICATE_{name.upper()}", message, field=path + name, **{name: used_id}, **details
    )


def _first_reuse(write: Write, used: dict[str, dict[str, int]]) -> AlreadyExists | None:
    for namespace, ids in write.keys.items():
        if taken := used[namespace]:
            for row, each in enumerate(ids):
                if each in taken:
                    return duplicate(namespace, each, f"{namespace}[{row}].", "")
    return None


def _preview(entry: Entry) -> Outcome:
    origin = entry.origin
    return Outcome(Receipt("", origin.time, actor=origin.actor, summary=entry.summary), entry)


def _with_room(ledger: Ledger, entry: Entry) -> Entry | Exception:
    """Nothing may commit that cannot then be applied."""
    try:
        ledger.reserve(entry.effects)
    except MemoryError:
        return _out_of_memory()
    return entry


def _out_of_memory() -> Exhausted:
    message = "the gateway has too little memory for this write; nothing was changed"
    return Exhausted("GATEWAY_OUT_OF_MEMORY", message)
