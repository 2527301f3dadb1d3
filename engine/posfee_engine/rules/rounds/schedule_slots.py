"""When a schedule's slots are, and what their rounds are called."""

import functools
from collections.abc import Iterator
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError

from posfee_engine.ledger.entries import EPOCH
from posfee_engine.ledger.errors import Invalid

_CRON_FIELDS = 5
_HOURS_IN_DAY = 24


def slots_after(cron: str, time_zone: str, after: datetime) -> Iterator[datetime]:
    """The slots that follow a time, in UTC.

    A fixed time of day fires once when daylight saving changes: just after the gap if the clock
    skips it, and the first time if the clock repeats it. What is due in every hour of the day
    follows the real hours instead.
    """
    for local in CronSim(_respelled(cron), after.astimezone(ZoneInfo(time_zone))):
        # From within a repeated hour, cronsim offers that hour's first pass once more.
        if (slot := local.astimezone(UTC)) > after:
            yield slot
            after = slot


def _respelled(cron: str) -> str:
    """cronsim takes a leading star in the minute or the hour to mean "follow the real hours"."""
    parsed, (_, _, *days) = CronSim(cron, EPOCH), cron.split()
    minutes, hours = (",".join(map(str, sorted(each))) for each in (parsed.minutes, parsed.hours))
    return " ".join((minutes, "*" if len(parsed.hours) == _HOURS_IN_DAY else hours, *days))


def slot_round_id(schedule_id: str, slot: datetime) -> str:
    return f"{schedule_id}-{slot:%Y-%m-%dT%H:%MZ}"


def check_timing(cron: str, time_zone: str, now: datetime) -> None:
    if time_zone not in _time_zones():
        problem = f"{time_zone!r} is not a time zone such as UTC or America/New_York"
        raise Invalid("schedule.time_zone", problem)
    if len(cron.split()) != _CRON_FIELDS:
        problem = "needs five fields: minute, hour, day of the month, month and day of the week"
        raise Invalid("schedule.cron", f"{cron!r} {problem}")
    try:
        next(slots_after(cron, time_zone, now))
    except (CronSimError, ValueError) as error:
        raise Invalid("schedule.cron", f"{cron!r} cannot be read: {str(error).lower()}") from None
    except StopIteration:
        raise Invalid("schedule.cron", f"{cron!r} never comes round") from None


@functools.cache
def _time_zones() -> set[str]:
    # "localtime" would mean another clock on each gateway.
    return available_timezones() - {"localtime"}
