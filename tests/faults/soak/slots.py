"""The slots of the soak's schedules, held to the rule that each runs or is missed exactly once."""

from datetime import UTC, datetime, timedelta

from posfee.v1.schedules_pb2 import SLOT_OUTCOME_REFUSED

# This schedule is set once, so none of its slots may be absent. Clients keep changing another.
STEADY = "steady"
PERIOD, GRACE = timedelta(minutes=1), timedelta(seconds=20)
TIMING = {"cron": "* * * * *", "grace": GRACE}


class Slots:
    def __init__(self, counts):
        self._counts, self._concluded, self.next_steady = counts, set(), None

    def begin_steady(self, time):
        self.next_steady = time.replace(second=0, microsecond=0) + PERIOD

    def note_round(self, round_id, time):
        slot = self._conclude(round_id, "slots run")
        assert slot <= time <= slot + GRACE, f"{round_id} ran at {time}"

    def note_records(self, records):
        for each in (each.schedule_slot for each in records if each.HasField("schedule_slot")):
            if each.outcome != SLOT_OUTCOME_REFUSED:
                self._conclude(each.slot_round_id, "slots missed")

    def assert_none_is_forgotten(self, now):
        assert now < self.next_steady + GRACE + PERIOD, f"no word of the slot {self.next_steady}"

    def _conclude(self, round_id, outcome):
        assert round_id not in self._concluded, f"{round_id} was run or missed a second time"
        self._concluded.add(round_id)
        self._counts[outcome] += 1
        schedule_id, time = round_id.split("-", 1)
        slot = datetime.fromisoformat(time).astimezone(UTC)
        if schedule_id == STEADY:
            assert slot == self.next_steady, f"{round_id} came in place of {self.next_steady}"
            self.next_steady += PERIOD
        return slot
