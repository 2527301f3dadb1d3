"""What clients were told, held to the record stream and to the model.

The stream gives the order. Each of its entries must be a schedule's slot, or one write that a
client sent, there once, in an order that respects what had been acknowledged, with the model's
figures. Each acknowledged write must be in it, and each refusal must be the model's at some moment
while the call was open. A write that a full Redis refused must not be in it.
"""

import itertools
import threading
from collections import Counter, deque
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from tests.faults.soak.slots import STEADY, Slots
from tests.model.book import Refused
from tests.model.comparison import assert_same_records, assert_says
from tests.model.model import Model

STORE_FULL = "RESOURCE_EXHAUSTED", "STORE_FULL"
# A gateway's reading of Redis's clock may be as old as the last pause of either.
_CLOCK_SLACK = timedelta(minutes=5)


@dataclass(eq=False)
class Write:
    id: str
    method: str
    fields: dict
    # The highest sequence that any client had been told of when this was first sent.
    floor: int
    sent: int
    sent_at: datetime = field(default_factory=lambda: datetime.now(UTC))
    answered: int | None = None
    # Whether a try ended with no answer. Such a try may commit even after a later one is refused.
    doubted: bool = False
    # The first and last sequence, if it was acknowledged.
    span: tuple | None = None
    # Only the try that committed has a full reply.
    reply: object = None
    refusal: tuple | None = None

    def __str__(self):
        return f"{self.method} {self.id}"


@dataclass
class Entry:
    id: str
    actor: str
    records: list = field(default_factory=list)

    @property
    def span(self):
        return self.records[0].sequence, self.records[-1].sequence

    @property
    def time(self):
        return self.records[0].time.ToDatetime(UTC)


class History:
    def __init__(self):
        self.model, self.counts = Model(), Counter()
        self.slots = Slots(self.counts)
        # The highest sequence that a client has been told of, and that the model has reached.
        self.known = self.checked = 0
        self.entries = deque()
        self._lock, self._clock = threading.Lock(), itertools.count()
        self._unseen, self._open, self._unexplained = {}, set(), set()

    def begin(self, id, method, fields):
        with self._lock:
            write = Write(id, method, fields, self.known, next(self._clock))
            self._unseen[id] = write
            self._open.add(write)
        return write

    def end(self, write):
        with self._lock:
            write.answered = next(self._clock)
            self._open.remove(write)
            self.counts["in doubt"] += write.doubted
            self.counts["acknowledged" if write.span else "refused"] += 1
            if write.span:
                self.known = max(self.known, write.span[1])
            elif write.refusal == STORE_FULL:
                self.counts["refused by a full Redis"] += 1
            else:
                self._unexplained.add(write)

    def learn(self, sequence):
        with self._lock:
            self.known = max(self.known, sequence)

    def is_quiet(self):
        return not self._open

    def check(self, followed):
        """Take the model as far as no open call can matter. The stream has reached `followed`."""
        with self._lock:
            limit = min([self.known, *(write.floor for write in self._open)])
        self._explain_refusals()
        while self.entries:
            last = self.entries[0].span[1]
            # Short of the limit, the entry that the stream has reached may have more records.
            if last > limit or followed <= last < limit:
                return
            self._check_entry(self.entries.popleft())
            self._explain_refusals()

    def assert_nothing_is_missing(self):
        """For when no call is open and the model has reached the end of the stream."""
        lost = [str(write) for write in self._unseen.values() if write.span]
        assert not lost, f"acknowledged and not in the journal: {lost}"
        self._assert_explained(self._unexplained)
        self.slots.assert_none_is_forgotten(datetime.now(UTC))
        self._unseen = {id: write for id, write in self._unseen.items() if write.doubted}

    def _check_entry(self, entry):
        assert entry.time <= datetime.now(UTC), f"records {entry.span} are dated {entry.time}"
        self.model.book.today = entry.time.toordinal()
        self.slots.note_records(entry.records)
        if entry.actor.startswith("schedule:"):
            self._check_slot(entry)
        else:
            self._check_write(entry)
        self.checked = entry.span[1]

    def _check_slot(self, entry):
        if not entry.id:
            assert all(record.HasField("schedule_slot") for record in entry.records), entry
            return
        self.slots.note_round(entry.id, entry.time)
        try:
            self.model.run_slot(entry.actor.removeprefix("schedule:"), entry.id)
            assert_same_records(entry.records, self.model.book)
        except (Refused, AssertionError) as error:
            raise AssertionError(f"the model differs on {entry.id}") from error

    def _check_write(self, entry):
        write, where = self._unseen.pop(entry.id, None), f"records {entry.span}"
        assert write, f"{where} hold {entry.id!r} a second time, or nobody sent it"
        assert write.span or write.doubted, f"{write} was refused, and is at {where}"
        assert write.span in (None, entry.span), f"{write} was told {write.span}, and is at {where}"
        assert write.floor < entry.span[0], f"{write} comes before what preceded its sending"
        assert write.sent_at - entry.time < _CLOCK_SLACK, f"{write} is dated {entry.time}"
        self._assert_explained(each for each in self._refusals() if each.answered < write.sent)
        try:
            expected = self.model.apply(write.method, write.fields)
            assert_same_records(entry.records, self.model.book)
            if write.reply is not None:
                assert_says(write.reply, expected)
        except (Refused, AssertionError) as error:
            raise AssertionError(f"the model differs on {write} {write.fields}") from error
        if self.slots.next_steady is None and STEADY in self.model.book.round_schedules:
            self.slots.begin_steady(entry.time)

    def _refusals(self):
        with self._lock:
            return [write for write in self._unexplained if write.floor <= self.checked]

    def _explain_refusals(self):
        for write in self._refusals():
            try:
                self.model.apply(write.method, write.fields | {"validate_only": True})
            except Refused as refused:
                if (refused.code, refused.reason) == write.refusal:
                    with self._lock:
                        self._unexplained.remove(write)

    def _assert_explained(self, writes):
        wrong = [f"{write}: {write.refusal} {write.fields}" for write in writes]
        assert not wrong, f"refused where the model would not be: {wrong}"
