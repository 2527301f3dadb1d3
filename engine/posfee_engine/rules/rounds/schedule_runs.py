"""The writes that a gateway makes for a schedule whose slot is due."""

from datetime import datetime

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.entries import ROUNDS, Claim
from posfee_engine.ledger.errors import PosfeeError, Refused
from posfee_engine.ledger.instruments import SETTLEMENTS, Instrument
from posfee_engine.rules.command import Command
from posfee_engine.rules.rounds.charges import Charge
from posfee_engine.rules.rounds.position_fee import RunPositionFeeRound
from posfee_engine.rules.rounds.schedule_slots import slot_round_id
from posfee_engine.rules.rounds.schedules import (
    SCHEDULES,
    Schedule,
    SlotOutcome,
    SlotResult,
    Standing,
)
from posfee_engine.rules.rounds.summary import Summary

_MISSES_PER_WRITE = 1_000


class Overtaken(PosfeeError):
    """Another gateway, an operator or the clock has left this write with nothing to do."""

    def __init__(self) -> None:
        super().__init__("SLOT_NOT_DUE", "the slot is no longer due")


class RunSlot(Command, frozen=True):
    name = RunPositionFeeRound.name
    subject = "charges"

    schedule_id: str
    slot: datetime

    def claim(self) -> Claim:
        return Claim(ROUNDS, slot_round_id(self.schedule_id, self.slot), permanent=True)

    def decide(self, draft: Draft) -> Summary:
        standing = _waiting_on(draft, self.schedule_id, self.slot)
        schedule = standing.schedule
        if draft.time > self.slot + schedule.grace:
            raise Overtaken
        summary = RunPositionFeeRound(
            self.claim().id,
            _charges_now(draft, schedule),
            schedule.beneficiary_id,
            schedule.max_liquidated_accounts,
        ).decide(draft)
        standing.conclude(SlotResult(self.slot, SlotOutcome.RAN))
        return summary | {"schedule_id": self.schedule_id}


class NoteSlot(Command, frozen=True):
    """The slot was refused, or someone has run its round by hand."""

    name = "note_slot"

    schedule_id: str
    result: SlotResult

    def decide(self, draft: Draft) -> None:
        standing = _waiting_on(draft, self.schedule_id, self.result.slot)
        if is_noted(self.result, standing.progress.last):
            raise Overtaken
        standing.conclude(self.result)


class MissSlot(Command, frozen=True):
    """Give up the slot, and those after it that are past their grace as well."""

    name = "miss_slot"

    schedule_id: str
    slot: datetime

    def decide(self, draft: Draft) -> None:
        standing = _waiting_on(draft, self.schedule_id, self.slot)
        too_late = draft.time - standing.schedule.grace
        if self.slot >= too_late:
            raise Overtaken
        for _ in range(_MISSES_PER_WRITE):
            if not (slot := standing.due) or slot >= too_late:
                return
            standing.miss(slot, "GRACE_EXPIRED", "no gateway could run the slot within its grace")


def is_noted(result: SlotResult, last: SlotResult | None) -> bool:
    """A refusal is recorded once for each reason, however often the slot is tried."""
    return last is not None and (last.slot, last.reason) == (result.slot, result.reason)


def _waiting_on(draft: Draft, schedule_id: str, slot: datetime) -> Standing:
    if draft.get(SCHEDULES, schedule_id) and (standing := Standing(draft, schedule_id)).due == slot:
        return standing
    raise Overtaken


def _charges_now(draft: Draft, schedule: Schedule) -> list[Charge]:
    """One delisting must not stop the other instruments' fees, so what is settled is left out."""
    charges = {each.instrument_id: each.on(each.instrument_id) for each in schedule.charges}
    if schedule.all_instruments:
        for instrument in draft.ledger.instruments.values():
            if draft.mark(instrument) or _has_positions(draft, instrument):
                charges.setdefault(instrument.id, schedule.all_instruments.on(instrument.id))
    if live := [
        each for each in charges.values() if not draft.get(SETTLEMENTS, each.instrument_id)
    ]:
        return live
    message = "each of the schedule's instruments is settled, or has no mark and no position"
    raise Refused("NOTHING_TO_CHARGE", message)


def _has_positions(draft: Draft, instrument: Instrument) -> bool:
    return len(draft.ledger.positions.open_rows(instrument.index)) > 0
