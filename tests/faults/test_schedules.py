"""Two gateways run one schedule, and one of them is killed in the middle of a slot."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support.books import CHARGE, load_crowd, rounds_paid
from tests.support.processes import GatewayProcess
from tests.support.rig import eventually
from tests.support.venue import open_venue

MINUTES = 12


def leave_slots_due(url):
    """A schedule that was set some minutes ago, so that the test waits for no slot."""
    start = datetime.now(UTC).replace(second=30, microsecond=0) - timedelta(minutes=MINUTES + 1)
    slots = [start + timedelta(minutes=each) for each in range(1, MINUTES + 1)]
    minutes = ",".join(str(each.minute) for each in slots)
    with open_venue(redis_url=url) as venue:
        venue.gateway.engine.clock = lambda: start
        terms = {"id": "s", "cron": f"{minutes} * * * *", "grace": {"seconds": 3600}}
        load_crowd(venue).SetRoundSchedule(schedule=terms | {"charges": [CHARGE]})
    return [f"s-{each:%Y-%m-%dT%H:%MZ}" for each in slots]


@pytest.mark.parametrize("held", ["request", "reply"])
def test_each_slot_is_charged_once(running, server, proxy, tmp_path, held):
    expected = leave_slots_due(server.url)
    # The first is stopped at its commit of the first slot: before Redis has it, or after.
    trap = proxy.hold_request() if held == "request" else proxy.hold_reply()
    doomed = running(GatewayProcess(tmp_path / "doomed", redis_url=proxy.url))
    trap.wait()
    survivor = running(open_venue(redis_url=server.url))
    doomed.kill()
    if held == "request":
        # Its commit reaches Redis only once the other gateway has run that slot.
        eventually(lambda: survivor.ListRounds().rounds)
        trap.deliver()
    # A gateway that starts now races the survivor for the rest.
    running(open_venue(redis_url=server.url))

    def schedule():
        return survivor.ListRoundSchedules().schedules[0]

    eventually(lambda: schedule().last_result.round_id == expected[-1])
    assert [each.round_id for each in reversed(survivor.ListRounds().rounds)] == expected
    assert (rounds_paid(survivor), schedule().missed_slots) == (MINUTES, 0)
    assert survivor.records("schedule_slot") == []
    survivor.assert_books_balance()
