"""Running the ledger's schedules. Every gateway does, and the ledger lets one of them win."""

import logging
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

import msgspec

from posfee_engine.engine import Engine, Outcome
from posfee_engine.ledger.caller import Caller
from posfee_engine.ledger.entries import ROUNDS
from posfee_engine.ledger.errors import AlreadyExists, Invalid, NotFound, PosfeeError, Refused
from posfee_engine.rules.command import Command
from posfee_engine.rules.rounds.schedule_runs import (
    MissSlot,
    NoteSlot,
    Overtaken,
    RunSlot,
    is_noted,
)
from posfee_engine.rules.rounds.schedule_slots import slot_round_id
from posfee_engine.rules.rounds.schedules import (
    Progress,
    Schedule,
    SlotOutcome,
    SlotResult,
    standings,
)

log = logging.getLogger(__name__)

# A refused round may have held up writes for long, so it waits this many times as long as it took.
_REST_FACTOR = 10
# A tick ends after so many steps, so that a gateway with much to catch up on can still stop.
_PASSES_PER_TICK = 100
# A slot's charges are put together for it, so their places mean nothing to an operator.
_ROW = re.compile(r"^charges\[\d+\][\w.]*: ")


@dataclass(frozen=True)
class Attempt:
    """A round that this gateway ran, or that was refused."""

    schedule_id: str
    round_id: str
    seconds: float
    outcome: Outcome | None = None
    error: PosfeeError | None = None


class Scheduler:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        # By round ID: when a slot that was refused may be tried again.
        self._resting: dict[str, datetime] = {}

    def tick(self) -> list[Attempt]:
        """Run each slot that is due by the engine's clock, and record those past their grace."""
        attempts: list[Attempt] = []
        tried: set[str] = set()
        for _ in range(_PASSES_PER_TICK):
            with self._engine.reading() as (ledger, _):
                found, latest = standings(ledger), ledger.time
            if not found:
                break
            now = max(self._engine.clock(), latest)
            self._resting = {each: until for each, until in self._resting.items() if until > now}
            due = [
                (slot, schedule_id, schedule, progress)
                for schedule_id, schedule, progress in found
                if (slot := progress.next_slot)
                and slot <= now
                and slot_round_id(schedule_id, slot) not in tried
            ]
            if not due:
                break
            for slot, schedule_id, schedule, progress in sorted(due, key=lambda each: each[:2]):
                tried.add(slot_round_id(schedule_id, slot))
                with suppress(Overtaken):
                    if attempt := self._serve(schedule_id, schedule, progress, slot, now):
                        attempts.append(attempt)
        return attempts

    def _serve(
        self,
        schedule_id: str,
        schedule: Schedule,
        progress: Progress,
        slot: datetime,
        now: datetime,
    ) -> Attempt | None:
        round_id = slot_round_id(schedule_id, slot)
        if self._has_run(round_id, slot):
            text = "its round was run by hand"
            result = SlotResult(slot, SlotOutcome.RAN, "RUN_BY_HAND", text)
            # If it was another gateway that ran it, the slot has moved on and this is overtaken.
            self._write(schedule_id, NoteSlot(schedule_id, result))
        elif now > slot + schedule.grace:
            entry = self._write(schedule_id, MissSlot(schedule_id, slot)).entry
            count = entry.record_count if entry else 0
            log.error("schedule %s missed %d slot(s), from %s on", schedule_id, count, round_id)
        elif round_id not in self._resting:
            return self._run(schedule_id, progress, slot, now)
        return None

    def _has_run(self, round_id: str, slot: datetime) -> bool:
        receipt = self._engine.journal.receipts.get(ROUNDS, round_id)
        return (
            receipt is not None
            and receipt.time >= slot
            and msgspec.json.decode(receipt.summary)["kind"] == "ROUND_KIND_POSITION_FEE"
        )

    def _run(self, schedule_id: str, progress: Progress, slot: datetime, now: datetime) -> Attempt:
        round_id, started = slot_round_id(schedule_id, slot), time.monotonic()
        try:
            outcome = self._write(schedule_id, RunSlot(schedule_id, slot))
        except (AlreadyExists, Invalid, NotFound, Refused) as refusal:
            seconds = time.monotonic() - started
            if isinstance(refusal, AlreadyExists) and self._has_run(round_id, slot):
                raise Overtaken from None
            self._resting[round_id] = now + timedelta(seconds=_REST_FACTOR * seconds)
            text = _ROW.sub("", str(refusal))
            result = SlotResult(slot, SlotOutcome.REFUSED, refusal.reason, text)
            if not is_noted(result, progress.last):
                log.warning("round %s was refused: %s (%s)", round_id, text, refusal.reason)
                self._write(schedule_id, NoteSlot(schedule_id, result))
            return Attempt(schedule_id, round_id, seconds, error=refusal)
        log.info("schedule %s ran round %s", schedule_id, round_id)
        return Attempt(schedule_id, round_id, time.monotonic() - started, outcome)

    def _write(self, schedule_id: str, command: Command) -> Outcome:
        return self._engine.execute(command, caller=Caller(f"schedule:{schedule_id}"))
