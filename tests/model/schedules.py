"""Schedules' terms, and the round of one slot. The caller says when a slot is due."""

from posfee.v1 import control_pb2, schedules_pb2
from tests.model.book import INSURANCE, require
from tests.model.control import require_distinct
from tests.model.rounds import check_floor, check_mode


def set_round_schedule(book, request):
    schedule, earlier = request.schedule, book.round_schedules.get(request.schedule.id)
    require_distinct(charge.instrument_id for charge in schedule.charges)
    book.account(schedule.beneficiary_account_id or INSURANCE)
    book.round_schedules[schedule.id] = schedule
    if earlier and schedule == paused(earlier):
        book.reach("schedule paused")
        return
    named_before = {charge.instrument_id for charge in earlier.charges} if earlier else ()
    for charge in schedule.charges:
        id = charge.instrument_id
        instrument = book.instrument(id) if id in named_before else book.live(id)
        if book.marks[id]:
            check_mode(instrument, charge)
            check_floor(book, instrument, charge)


def delete_round_schedule(book, request):
    require(book.round_schedules.pop(request.schedule_id, None), "SCHEDULE_NOT_FOUND", "NOT_FOUND")


def paused(schedule):
    copy = schedules_pb2.RoundSchedule()
    copy.CopyFrom(schedule)
    copy.paused = True
    return copy


def slot_request(book, schedule, round_id):
    """The position-fee round that a slot runs on this book."""
    request = control_pb2.RunPositionFeeRoundRequest(
        round_id=round_id,
        beneficiary_account_id=schedule.beneficiary_account_id,
        charges=[each for each in schedule.charges if each.instrument_id not in book.settled],
    )
    if schedule.HasField("max_liquidated_accounts"):
        request.max_liquidated_accounts = schedule.max_liquidated_accounts
    if schedule.HasField("all_instruments"):
        left_out = {charge.instrument_id for charge in schedule.charges} | book.settled.keys()
        for id, instrument in book.instruments.items():
            if id not in left_out and (book.marks[id] or book.holders(instrument)):
                request.charges.append(schedule.all_instruments)
                request.charges[-1].instrument_id = id
    require(request.charges, "NOTHING_TO_CHARGE")
    return request
