"""The venue's earnings by day. Each entry is counted once, and the sums outlive its records."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from itertools import groupby
from math import inf
from typing import TypeAlias

import msgspec

from posfee_engine.ledger.entries import ROUNDS
from posfee_engine.ledger.errors import BadSetup, DataLoss, Exhausted, OutOfRange
from posfee_engine.records.blocks import Block
from posfee_engine.records.spans import Span, last_before, may_hold
from posfee_engine.reports.earnings import (
    CHARGE_KINDS,
    KINDS,
    Earned,
    Earnings,
    Source,
    earnings_of,
)
from posfee_engine.reports.history import History
from posfee_engine.store.format import Head
from posfee_engine.store.revenue import StoredRevenue

# By the ordinal of a date in UTC.
Days: TypeAlias = defaultdict[int, Earnings]

ALL_DAYS = range(1, date.max.toordinal() + 1)
_NO_DAYS = range(1, 1)
# What a gateway has counted goes to Redis once it covers this many records.
STORE_AFTER_RECORDS = 16_384

# The gateway has no archive folder, or old segments have been moved out of it.
_UNREADABLE = OutOfRange, DataLoss
_DAY = msgspec.json.Decoder(tuple[int, list[tuple[Source, Earned]]])


class Revenue:
    def __init__(self, history: History) -> None:
        self._history, self._journal = history, history.engine.journal
        self._store = StoredRevenue(self._journal)
        self._lock = threading.Lock()
        # `_recent` holds what came after the stored sums, as far as `_counted`.
        self._stored = self._counted = Head()
        self._recent: Days = defaultdict(Earnings)

    def by_day(self, days: range) -> tuple[Days, int]:
        """Those days' earnings, and the last record that they include."""
        head = self._history.engine.sync()
        try:
            with self._lock:
                while True:
                    self._advance(head, inf)
                    stored, found = self._store.read(days)
                    if stored == self._stored:
                        return self._with_recent(found, days), self._counted.sequence
        except _UNREADABLE:
            # The sums need records that this gateway cannot read, and these days may not.
            return self._counted_afresh(days, head.sequence), head.sequence

    def keep_up(self, head: Head, seconds: float, archived_through: int) -> bool:
        """Count for about so long. True if there is no more that this gateway can count."""
        with self._lock, suppress(*_UNREADABLE):
            self._advance(head, seconds)
            # Other gateways may have no way to count what has been archived.
            if self._stored.sequence < min(archived_through, self._counted.sequence):
                self._save()
            return self._counted.sequence >= head.sequence
        return True

    def _advance(self, head: Head, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        self._follow_store()
        for reached, day, earnings in self._entries(Span(self._counted.sequence, head.sequence)):
            self._recent[day].add_all(earnings.items())
            self._counted = reached
            if time.monotonic() > deadline:
                break
        else:
            self._counted = max(self._counted, head)
        if self._counted.sequence - self._stored.sequence >= STORE_AFTER_RECORDS:
            self._save()

    def _follow_store(self) -> None:
        stored, _ = self._store.read(_NO_DAYS)
        if stored == self._stored:
            return
        if stored.sequence and not may_hold(self._journal, stored):
            self._history.engine.replica.stored_head()
            self._store.drop()
            stored = Head()
        self._start_from(stored)

    def _start_from(self, stored: Head) -> None:
        self._stored = self._counted = stored
        self._recent = defaultdict(Earnings)

    def _save(self) -> None:
        days = range(min(self._recent), max(self._recent) + 1) if self._recent else _NO_DAYS
        sums = self._with_recent(self._store.read(days)[1], days)
        encoded = {day: msgspec.json.encode([day, list(sums[day].items())]) for day in sums}
        # If Redis is full, the sums wait in memory.
        with suppress(Exhausted, BadSetup):
            if self._store.replace(self._stored, self._counted, encoded):
                self._start_from(self._counted)

    def _with_recent(self, stored: Iterable[bytes], days: range) -> Days:
        sums: Days = defaultdict(Earnings)
        sums.update((day, Earnings(rows)) for day, rows in map(_DAY.decode, stored))
        for day, earnings in self._recent.items():
            if day in days:
                sums[day].add_all(earnings.items())
        return sums

    def _counted_afresh(self, days: range, through: int) -> Days:
        since = datetime.fromordinal(days.start).replace(tzinfo=UTC)
        after = last_before(self._journal, since, Span(0, through), if_unknown=0)
        sums: Days = defaultdict(Earnings)
        for _, day, earnings in self._entries(Span(after, through)):
            if day >= days.stop:
                break
            if day in days:
                sums[day].add_all(earnings.items())
        return sums

    def _entries(self, span: Span) -> Iterator[tuple[Head, int, Earnings]]:
        """For each entry that may have earned anything: its last such record, its day, and what."""
        found = self._history.blocks(span, KINDS)
        for entry_hash, group in groupby(found, lambda block: block.entry_hash):
            blocks = list(group)
            day = blocks[0].origin.time.astimezone(UTC).toordinal()
            yield Head(int(blocks[-1].sequences[-1]), entry_hash), day, self._earnings(blocks)

    def _earnings(self, blocks: list[Block]) -> Earnings:
        round_id = blocks[0].origin.round_id
        receipt = self._journal.receipts.get(ROUNDS, round_id) if round_id else None
        if receipt is None:
            assert not round_id, f"round {round_id!r} has no receipt"
            return earnings_of(blocks, None, list)
        span = Span(receipt.first_sequence - 1, receipt.last_sequence)
        summary = msgspec.json.decode(receipt.summary)
        return earnings_of(blocks, summary, lambda: self._history.blocks(span, CHARGE_KINDS))
