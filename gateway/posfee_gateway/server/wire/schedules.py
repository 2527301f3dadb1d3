"""A schedule, between its message and the engine's terms."""

from datetime import timedelta
from typing import Any

from posfee.v1 import schedules_pb2 as pb
from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.limits import MAX_CRON_CHARACTERS, MAX_GRACE
from posfee_engine.rules.rounds.charges import Charge
from posfee_engine.rules.rounds.schedule_slots import slot_round_id
from posfee_engine.rules.rounds.schedules import (
    DEFAULT_GRACE,
    Progress,
    Schedule,
    SlotResult,
    StoredCharge,
)
from posfee_gateway.server.wire import commands
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.replies import filled
from posfee_gateway.server.wire.rounds import liquidation_cap


def schedule_of(fields: Fields) -> Schedule:
    for_all = (
        _terms_for_all(fields.child("all_instruments")) if fields.has("all_instruments") else None
    )
    if not (fields.has("charges") or for_all):
        raise fields.invalid("charges", "is required, or else all_instruments")
    if len(fields.message.cron) > MAX_CRON_CHARACTERS:
        raise fields.invalid("cron", f"is longer than {MAX_CRON_CHARACTERS} characters")
    grace = fields.duration("grace", MAX_GRACE) or DEFAULT_GRACE
    if grace < timedelta(seconds=1):
        raise fields.invalid("grace", "must be at least 1 second")
    named = commands.charges(fields) if fields.has("charges") else []
    return Schedule(
        cron=" ".join(fields.message.cron.split()),
        time_zone=fields.id("time_zone", optional=True) or "UTC",
        charges=list(map(StoredCharge.of, named)),
        beneficiary_id=fields.account_id("beneficiary_account_id", optional=True) or INSURANCE,
        grace=grace,
        all_instruments=for_all,
        max_liquidated_accounts=liquidation_cap(fields),
        paused=fields.message.paused,
    )


def _terms_for_all(fields: Fields) -> StoredCharge:
    if fields.has("instrument_id"):
        raise fields.invalid("instrument_id", "must be empty; name an instrument in charges")
    charge = StoredCharge.of(Charge("", commands.charge_terms(fields)))
    if charge.simple_rate and charge.simple_rate.reference_price:
        problem = "fits one instrument only; set use_mark_price"
        raise fields.invalid("simple_rate.reference_price", problem)
    return charge


def schedule_message(schedule_id: str, schedule: Schedule, progress: Progress) -> pb.RoundSchedule:
    values = {
        "id": schedule_id,
        "cron": schedule.cron,
        "time_zone": schedule.time_zone,
        "charges": list(map(_charge, schedule.charges)),
        "all_instruments": schedule.all_instruments and _charge(schedule.all_instruments),
        "beneficiary_account_id": schedule.beneficiary_id,
        "max_liquidated_accounts": schedule.max_liquidated_accounts,
        "paused": schedule.paused,
        "next_slot_time": progress.next_slot,
        "last_result": progress.last and _result(schedule_id, progress.last),
        "missed_slots": progress.missed,
        "last_missed": progress.last_missed and _result(schedule_id, progress.last_missed),
    }
    message = filled(pb.RoundSchedule(), values)
    message.grace.FromTimedelta(schedule.grace)
    return message


def _charge(charge: StoredCharge) -> object:
    if charge.simple_rate and charge.simple_rate.reference_price is None:
        at_mark = {"rate": charge.simple_rate.rate, "use_mark_price": True}
        return {"instrument_id": charge.instrument_id, "simple_rate": at_mark}
    return charge


def _result(schedule_id: str, result: SlotResult) -> dict[str, Any]:
    return {
        "slot_time": result.slot,
        "round_id": slot_round_id(schedule_id, result.slot),
        "outcome": result.outcome,
        "reason": result.reason,
        "reason_text": result.reason_text,
    }
