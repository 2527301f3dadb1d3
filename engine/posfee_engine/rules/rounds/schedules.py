"""Schedules: position-fee rounds that the gateways run by themselves.

The ledger holds each schedule's next slot. That slot moves on in the same write that runs its
round or records it as missed, so every slot gets one result however many gateways try.
"""

from datetime import datetime, timedelta
from enum import IntEnum
from fractions import Fraction
from itertools import islice
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from posfee_engine.ledger.draft import Draft, not_found
from posfee_engine.ledger.errors import Refused
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import MAX_SCHEDULES
from posfee_engine.ledger.records import Record, record_kind
from posfee_engine.ledger.registers import Register
from posfee_engine.rules.command import Command, Terms, require_distinct
from posfee_engine.rules.rounds.charges import Charge, CostPerContract, SimpleRate, step_for
from posfee_engine.rules.rounds.schedule_slots import check_timing, slot_round_id, slots_after

DEFAULT_GRACE = timedelta(minutes=5)
_SLOTS_SHOWN = 5


class SlotOutcome(IntEnum):
    UNSPECIFIED = 0
    RAN = 1
    REFUSED = 2
    MISSED = 3


@record_kind("schedule_slot")
class ScheduleSlot(Record, frozen=True, kw_only=True):
    schedule_id: str
    slot_round_id: str
    outcome: SlotOutcome
    reason: str
    reason_text: str


class StoredCharge(Terms, frozen=True):
    """A charge whose JSON says which kind of terms it has, so that it can be read back."""

    instrument_id: str = ""
    simple_rate: SimpleRate | None = None
    cost_per_contract: CostPerContract | None = None

    @classmethod
    def of(cls, charge: Charge) -> "StoredCharge":
        if isinstance(charge.terms, SimpleRate):
            return cls(charge.instrument_id, simple_rate=charge.terms)
        return cls(charge.instrument_id, cost_per_contract=charge.terms)

    def on(self, instrument_id: str) -> Charge:
        terms = self.simple_rate or self.cost_per_contract
        assert terms
        return Charge(instrument_id, terms)


class Schedule(Terms, frozen=True):
    cron: str
    time_zone: str
    charges: list[StoredCharge]
    beneficiary_id: str
    grace: timedelta
    # The terms for every instrument that `charges` does not name.
    all_instruments: StoredCharge | None = None
    max_liquidated_accounts: int | None = None
    paused: bool = False


class SlotResult(Struct, frozen=True, omit_defaults=True):
    slot: datetime
    outcome: SlotOutcome
    reason: str = ""
    reason_text: str = ""


class Progress(Struct, frozen=True, omit_defaults=True):
    # The earliest slot that has neither run nor been missed. None while paused.
    next_slot: datetime | None = None
    last: SlotResult | None = None
    missed: int = 0
    last_missed: SlotResult | None = None
    # When that miss was recorded.
    last_missed_time: datetime | None = None


SCHEDULES = Register("round_schedules", Schedule)
# Apart from the terms, which may be large and seldom change.
PROGRESS = Register("round_schedule_progress", Progress)


def standings(ledger: Ledger) -> list[tuple[str, Schedule, Progress]]:
    """Every schedule, in order of ID."""
    registers = ledger.registers
    return [
        (schedule_id, schedule, registers.get(PROGRESS, schedule_id) or Progress())
        for schedule_id in sorted(registers.keys(SCHEDULES))
        if (schedule := registers.get(SCHEDULES, schedule_id))
    ]


class Standing:
    """One schedule in a draft, and the only way that its next slot moves on."""

    def __init__(self, draft: Draft, schedule_id: str) -> None:
        schedule = draft.get(SCHEDULES, schedule_id)
        if schedule is None:
            raise not_found("schedule", schedule_id, "schedule_id")
        self._draft, self.id, self.schedule = draft, schedule_id, schedule

    @property
    def progress(self) -> Progress:
        return self._draft.get(PROGRESS, self.id) or Progress()

    @property
    def due(self) -> datetime | None:
        """The next slot, if its time has come."""
        slot = self.progress.next_slot
        return slot if slot and slot <= self._draft.time else None

    def conclude(self, result: SlotResult) -> None:
        """Note what became of the due slot. Unless it is to be tried again, go on to the next."""
        progress = replace(self.progress, last=result)
        if result.outcome is not SlotOutcome.REFUSED:
            following = slots_after(self.schedule.cron, self.schedule.time_zone, result.slot)
            progress = replace(progress, next_slot=next(following, None))
        if result.outcome is SlotOutcome.MISSED:
            missed, now = progress.missed + 1, self._draft.time
            progress = replace(progress, missed=missed, last_missed=result, last_missed_time=now)
        self._draft.put(PROGRESS, self.id, progress)
        # A slot that the schedule ran has its round's records.
        if result.reason:
            self._draft.record(
                ScheduleSlot(
                    schedule_id=self.id,
                    slot_round_id=slot_round_id(self.id, result.slot),
                    outcome=result.outcome,
                    reason=result.reason,
                    reason_text=result.reason_text,
                )
            )

    def miss(self, slot: datetime, reason: str, reason_text: str) -> None:
        """A slot that was refused keeps the reason for that."""
        last = self.progress.last
        if last and last.slot == slot:
            reason, reason_text = last.reason, last.reason_text
        self.conclude(SlotResult(slot, SlotOutcome.MISSED, reason, reason_text))

    def miss_all_due(self, how: str) -> None:
        while slot := self.due:
            self.miss(slot, "SCHEDULE_CHANGED", f"the schedule was {how} before the slot had run")


class SetRoundSchedule(Command, frozen=True):
    name = "set_round_schedule"
    subject = "schedule"

    schedule_id: str
    schedule: Schedule

    def __post_init__(self) -> None:
        named = [each.instrument_id for each in self.schedule.charges]
        require_distinct(named, "schedule.charges", "instrument_id")

    def decide(self, draft: Draft) -> dict[str, Any]:
        schedule, earlier = self.schedule, draft.get(SCHEDULES, self.schedule_id)
        if earlier is None and len(list(draft.ledger.registers.keys(SCHEDULES))) >= MAX_SCHEDULES:
            message = f"schedule.id: a ledger has at most {MAX_SCHEDULES:,} schedules"
            raise Refused("TOO_MANY_SCHEDULES", message, field="schedule.id", limit=MAX_SCHEDULES)
        check_timing(schedule.cron, schedule.time_zone, draft.time)
        self._check_terms(draft, earlier)
        upcoming = slots_after(schedule.cron, schedule.time_zone, draft.time)
        slots = [] if schedule.paused else list(islice(upcoming, _SLOTS_SHOWN))
        # Setting the same schedule again must not cost a slot that is due.
        if schedule != earlier:
            if earlier:
                Standing(draft, self.schedule_id).miss_all_due("changed")
            progress = draft.get(PROGRESS, self.schedule_id) or Progress()
            draft.put(
                PROGRESS, self.schedule_id, replace(progress, next_slot=min(slots, default=None))
            )
            draft.put(SCHEDULES, self.schedule_id, schedule)
        draft.note_setting("round_schedule", {"id": self.schedule_id, "schedule": schedule})
        return {"next_slot_times": slots}

    def _check_terms(self, draft: Draft, earlier: Schedule | None) -> None:
        """Refuse now what would refuse every slot. Whatever the marks, a schedule can be paused."""
        schedule = self.schedule
        draft.require_account(schedule.beneficiary_id, "schedule.beneficiary_account_id")
        if earlier and schedule == replace(earlier, paused=True):
            return
        named_before = {each.instrument_id for each in earlier.charges} if earlier else set()
        for row, charge in enumerate(schedule.charges):
            field = f"schedule.charges[{row}]"
            find = (
                draft.instrument if charge.instrument_id in named_before else draft.live_instrument
            )
            instrument = find(charge.instrument_id, f"{field}.instrument_id")
            if mark := draft.mark(instrument):
                step_for(charge.on(instrument.id), instrument, mark, Fraction(0), field)


class DeleteRoundSchedule(Command, frozen=True):
    name = "delete_round_schedule"

    schedule_id: str

    def decide(self, draft: Draft) -> None:
        Standing(draft, self.schedule_id).miss_all_due("deleted")
        draft.put(SCHEDULES, self.schedule_id, None)
        draft.put(PROGRESS, self.schedule_id, None)
        draft.note_setting("round_schedule", {"id": self.schedule_id, "schedule": None})
