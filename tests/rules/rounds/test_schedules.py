"""Rounds that run by themselves. Each test sets the ledger's clock, so none waits for a slot."""

from datetime import UTC, datetime, timedelta

import pytest

from posfee.v1.schedules_pb2 import SlotOutcome
from posfee_engine.scheduler import Scheduler
from tests.support.books import CHARGE, load_crowd, rounds_paid
from tests.support.venue import cost, open_venue, rate

AT_MARK = {"simple_rate": {"rate": "0.01", "use_mark_price": True}}


class Clock:
    """The time for any number of gateways. `clock("09:00")` moves it, and lets slots run."""

    def __init__(self, venue):
        self.now = datetime(2100, 1, 4, 8, 30, tzinfo=UTC)
        self.give_to(venue)

    def give_to(self, venue):
        venue.gateway.engine.clock = lambda: self.now
        self._scheduler = Scheduler(venue.gateway.engine)

    def set(self, time):
        day = "" if "T" in time else f"{self.now:%Y-%m-%d}T"
        self.now = datetime.fromisoformat(f"{day}{time}Z")

    def __call__(self, time):
        self.set(time)
        self._scheduler.tick()


@pytest.fixture
def book(venue):
    return load_crowd(venue)


@pytest.fixture
def clock(book):
    return Clock(book)


def schedule(venue, **fields):
    terms = {"id": "hourly", "cron": "0 * * * *", "charges": [CHARGE], **fields}
    return venue.SetRoundSchedule(schedule=terms)


def listed(venue):
    (found,) = venue.ListRoundSchedules().schedules
    return found


def round_ids(venue):
    return [each.round_id for each in reversed(venue.ListRounds().rounds)]


def slots(venue):
    """The hour, outcome and reason of each slot that the schedule did not run."""
    found = (each.schedule_slot for each in venue.records("schedule_slot"))
    return [
        (each.slot_round_id[-6:-1], SlotOutcome.Name(each.outcome).split("_")[-1], each.reason)
        for each in found
    ]


def test_each_slot_runs_once_and_none_from_before_the_schedule(book, clock):
    upcoming = schedule(book).next_slot_times
    assert [each.ToDatetime().hour for each in upcoming] == [9, 10, 11, 12, 13]
    for time in ("08:59:59", "09:00", "09:00:01", "09:30", "10:00"):
        clock(time)
    assert round_ids(book) == ["hourly-2100-01-04T09:00Z", "hourly-2100-01-04T10:00Z"]
    assert rounds_paid(book) == 2
    found = listed(book)
    assert found.next_slot_time.ToJsonString() == "2100-01-04T11:00:00Z"
    assert found.last_result.outcome == SlotOutcome.SLOT_OUTCOME_RAN
    ran = book.GetRound(round_id=found.last_result.round_id).round
    assert (ran.schedule_id, ran.actor) == ("hourly", "schedule:hourly")


def test_a_schedule_reads_back_as_it_was_set_on_another_gateway(book, clock, store):
    book.instrument("FIXED", fee_mode="FEE_MODE_COST_PER_CONTRACT")
    terms = {
        "time_zone": "Asia/Tokyo",
        "charges": [rate(f"0.{1:036}", "100.5"), cost("0.5", 3, "FIXED")],
        "all_instruments": AT_MARK,
        "beneficiary_account_id": "a0",
        "max_liquidated_accounts": 0,
        "grace": {"seconds": 90},
        "paused": True,
    }
    schedule(book, **terms)
    with open_venue(**store) as other:
        found = listed(other)
    assert found == type(found)(id="hourly", cron="0 * * * *", **terms)


@pytest.mark.parametrize(
    ("cron", "start", "expected"),
    [
        # New York's clocks skip from 02:00 to 03:00 on 14 March 2100.
        ("30 2 * * *", "2100-03-13T00:00", ["03-13T07:30", "03-14T07:00", "03-15T06:30"]),
        # They go back from 02:00 to 01:00 on 7 November.
        ("30 1 * * *", "2100-11-06T00:00", ["11-06T05:30", "11-07T05:30", "11-08T06:30"]),
    ],
)
def test_a_daily_slot_fires_once_when_the_clocks_change(book, clock, cron, start, expected):
    clock(start)
    schedule(book, cron=cron, time_zone="America/New_York")
    for _ in range(3 * 48):
        clock(f"{clock.now + timedelta(minutes=30):%Y-%m-%dT%H:%M}")
    assert round_ids(book) == [f"hourly-2100-{each}Z" for each in expected]
    assert slots(book) == []


@pytest.mark.parametrize("day", ["2100-03-14", "2100-11-07"])
def test_an_hourly_schedule_charges_every_real_hour_when_the_clocks_change(book, clock, day):
    clock(f"{day}T03:30")
    schedule(book, time_zone="America/New_York")
    for hour in range(4, 10):
        clock(f"{hour:02}:00")
    assert round_ids(book) == [f"hourly-{day}T{hour:02}:00Z" for hour in range(4, 10)]


@pytest.mark.parametrize(
    ("cron", "zone", "start", "expected"),
    [
        ("0 */2 * * *", "America/New_York", "2100-03-14T04:30", ["14T05:00", "14T07:00"]),
        # Berlin's clocks go back from 03:00 to 02:00 on 31 October.
        ("0 */2 * * *", "Europe/Berlin", "2100-10-30T23:30", ["31T00:00", "31T03:00"]),
        ("*/30 2 * * *", "America/New_York", "2100-03-14T04:30", ["14T07:00", "15T06:00"]),
        ("*/30 1 * * *", "America/New_York", "2100-11-07T05:10", ["07T05:30", "08T06:00"]),
        ("0 0-23 * * *", "America/New_York", "2100-11-07T04:30", ["07T05:00", "07T06:00"]),
    ],
)
def test_how_the_hours_are_spelled_changes_nothing_when_the_clocks_change(
    book, clock, cron, zone, start, expected
):
    clock(start)
    upcoming = schedule(book, cron=cron, time_zone=zone).next_slot_times
    assert [f"{each.ToDatetime():%dT%H:%M}" for each in upcoming[:2]] == expected


def test_a_schedule_set_in_the_repeated_hour_does_not_run_its_first_pass(book, clock):
    clock("2100-11-07T06:10")
    first, *_ = schedule(book, cron="30 1 * * *", time_zone="America/New_York").next_slot_times
    assert first.ToJsonString() == "2100-11-08T06:30:00Z"


@pytest.mark.parametrize(
    ("back_at", "paid", "missed"),
    [
        ("09:05", 1, []),
        ("09:05:01", 0, ["09:00"]),
        ("11:02", 1, ["09:00", "10:00"]),
        ("11:30", 0, ["09:00", "10:00", "11:00"]),
    ],
)
def test_after_an_outage_only_a_slot_within_its_grace_runs(store, back_at, paid, missed):
    with open_venue(**store) as first:
        clock = Clock(load_crowd(first))
        schedule(first)
    with open_venue(**store) as second:
        clock.give_to(second)
        clock(back_at)
        clock(f"{back_at[:2]}:59")
        assert rounds_paid(second) == paid
        assert slots(second) == [(hour, "MISSED", "GRACE_EXPIRED") for hour in missed]
        assert listed(second).missed_slots == len(missed)


@pytest.fixture
def stale(book, clock):
    """The slot of 09:00 has been refused for an old mark."""
    book.UpdateInstrument(instrument={"id": "BTC", "max_mark_age": {"seconds": 60}})
    schedule(book)
    for time in ("09:00", "09:01", "09:02"):
        clock(time)
    assert slots(book) == [("09:00", "REFUSED", "MARK_PRICE_STALE")]
    assert listed(book).last_result.reason_text.startswith("the mark of BTC dates from")


def test_a_refused_slot_is_tried_again_within_its_grace(book, clock, stale):
    book.mark("100")
    clock("09:03")
    assert (round_ids(book), listed(book).missed_slots) == (["hourly-2100-01-04T09:00Z"], 0)


def test_a_slot_refused_to_the_end_is_missed_with_its_reason_and_never_charged(book, clock, stale):
    clock("09:06")
    book.mark("100")
    clock("09:07")
    assert (rounds_paid(book), slots(book)[1:]) == (0, [("09:00", "MISSED", "MARK_PRICE_STALE")])
    clock("09:59:30")
    book.mark("100")
    clock("10:00")
    assert round_ids(book) == ["hourly-2100-01-04T10:00Z"]
    assert listed(book).last_missed.round_id == "hourly-2100-01-04T09:00Z"


def test_a_slot_that_was_run_by_hand_is_not_run_again(book, clock, stale):
    book.UpdateInstrument(instrument={"id": "BTC"}, update_mask={"paths": ["max_mark_age"]})
    book.round(CHARGE, round_id="hourly-2100-01-04T09:00Z")
    clock("09:06")
    assert (rounds_paid(book), listed(book).missed_slots) == (1, 0)
    assert slots(book)[1:] == [("09:00", "RAN", "RUN_BY_HAND")]


def test_a_change_misses_the_slot_that_is_waiting_and_the_same_terms_do_not(book, clock, stale):
    schedule(book)
    assert listed(book).missed_slots == 0
    schedule(book, charges=[rate("0.02", "100")])
    book.mark("100")
    clock("09:03")
    assert (rounds_paid(book), slots(book)[1:]) == (0, [("09:00", "MISSED", "MARK_PRICE_STALE")])


def test_slots_that_pass_while_it_is_paused_or_deleted_are_neither_run_nor_missed(book, clock):
    assert not schedule(book, paused=True).next_slot_times
    clock("09:00")
    clock("10:01")
    schedule(book)
    clock("10:02")
    clock("11:00")
    book.DeleteRoundSchedule(schedule_id="hourly")
    clock("12:00")
    assert (round_ids(book), slots(book)) == (["hourly-2100-01-04T11:00Z"], [])
    with book.refusing("NOT_FOUND", "SCHEDULE_NOT_FOUND"):
        book.DeleteRoundSchedule(schedule_id="hourly")


def test_all_instruments_are_those_that_can_be_charged_at_the_slot(book, clock):
    book.instrument("OLD")
    schedule(book, charges=[rate("0.02", "100", "OLD")], all_instruments=AT_MARK)
    book.instrument("NEW")
    book.instrument("UNMARKED", mark="")
    book.SettleInstrument(instrument_id="OLD", price="100")
    clock("09:00")
    (ran,) = book.ListRounds().rounds
    assert [each.instrument_id for each in ran.instruments] == ["BTC", "NEW"]
    assert rounds_paid(book) == 1


def test_a_slot_keeps_to_the_cap_and_another_schedule_still_runs(book, clock):
    book.instrument("ETH")
    book.hold("penniless", 1, instrument="ETH")
    schedule(book, id="capped", charges=[rate("0.01", "100", "ETH")], max_liquidated_accounts=0)
    schedule(book)
    clock("09:00")
    assert slots(book) == [("09:00", "REFUSED", "TOO_MANY_LIQUIDATIONS")]
    assert round_ids(book) == ["hourly-2100-01-04T09:00Z"]


def test_a_schedule_that_is_wrong_is_refused_by_its_field(book):
    for field, wrong in [
        ("id", {"id": "x" * 101}),
        ("cron", {"cron": ""}),
        ("cron", {"cron": "* * * * * *"}),
        ("cron", {"cron": "61 * * * *"}),
        ("cron", {"cron": "0 0 30 2 *"}),
        ("cron", {"cron": "0 0 * * ²"}),
        ("cron", {"cron": "0," * 300 + "0 * * * *"}),
        ("time_zone", {"time_zone": "New York"}),
        ("time_zone", {"time_zone": "localtime"}),
        ("grace", {"grace": {"seconds": 0}}),
        ("grace", {"grace": {"seconds": 86_401}}),
        ("charges", {"charges": []}),
        ("charges[1].instrument_id", {"charges": [CHARGE, CHARGE]}),
        ("charges[0]", {"charges": [cost("1")]}),
        ("all_instruments.instrument_id", {"all_instruments": CHARGE}),
        ("max_liquidated_accounts", {"max_liquidated_accounts": -1}),
    ]:
        with book.refusing("INVALID_ARGUMENT") as refusal:
            schedule(book, **wrong)
        assert refusal.message.startswith(f"schedule.{field}: ")
    with book.refusing("FAILED_PRECONDITION", "MAINTENANCE_FLOOR_EXCEEDED"):
        schedule(book, charges=[rate("0.5", "100")])
    with book.refusing("NOT_FOUND", "ACCOUNT_NOT_FOUND"):
        schedule(book, beneficiary_account_id="typo")
