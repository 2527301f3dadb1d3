"""A real gateway and the model, given the same requests and compared after each."""

import os
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import grpc
import pytest

from posfee.v1.schedules_pb2 import SLOT_OUTCOME_MISSED, SLOT_OUTCOME_REFUSED
from posfee_engine.scheduler import Scheduler
from tests.model.book import Refused
from tests.model.comparison import (
    assert_same_books,
    assert_same_records,
    assert_same_schemes,
    assert_says,
)
from tests.model.model import Model
from tests.support.venue import Refusal, new_id, open_venue, units

# At 100, the random runs are a hundred times as many.
EFFORT = int(os.environ.get("POSFEE_TEST_EFFORT", "1"))


class Twins:
    def __init__(self, redis_url, ledger=None):
        self.model = Model()
        self.settings = {"redis_url": redis_url, "ledger": ledger or new_id()}
        self._sequence, self._gateway = 0, ExitStack()
        # The clock stands at noon, but for the moment at midnight when schedules run.
        self._now = datetime.now(UTC).replace(hour=12, minute=0, second=0) + timedelta(1)
        self.restart()

    def close(self):
        self._gateway.close()

    def restart(self):
        self.close()
        self.venue = self._gateway.enter_context(open_venue(**self.settings))
        self.venue.gateway.engine.clock = lambda: self._now

    def pass_days(self, days):
        """Gateways are there for the last midnight alone, so any earlier slot is missed."""
        noon, expected = self._now + timedelta(days), []
        midnights = [noon.replace(hour=0) - timedelta(ago) for ago in reversed(range(days))]
        self.model.book.today += days
        for time in (midnights[-1], noon):
            self._now = time
            Scheduler(self.venue.gateway.engine).tick()
        records = self.venue.records(after_sequence=self._sequence)
        self._sequence += len(records)
        running = [id for id, each in self.model.book.round_schedules.items() if not each.paused]
        for id in running:
            *late, last = (f"{id}-{slot:%Y-%m-%dT%H:%MZ}" for slot in midnights)
            expected += [(slot, SLOT_OUTCOME_MISSED, "GRACE_EXPIRED") for slot in late]
            try:
                reply = self.model.run_slot(id, last)
            except Refused as refused:
                outcomes = SLOT_OUTCOME_REFUSED, SLOT_OUTCOME_MISSED
                expected += [(last, outcome, refused.reason) for outcome in outcomes]
                self.model.reached["slot refused"] += 1
            else:
                assert_says(self.venue.GetRound(round_id=last), reply)
                assert_same_records(records, self.model.book)
        slots = [each.schedule_slot for each in records if each.HasField("schedule_slot")]
        assert [(each.slot_round_id, each.outcome, each.reason) for each in slots] == expected
        assert running or not records

    def send(self, method, fields, preview=False):
        """Returns the reply, or None if both refused for the same reason."""
        call = getattr(self.venue, method)
        print(method, fields if len(str(fields)) < 2000 else "")  # pytest shows these on a failure.
        try:
            expected = self.model.apply(method, fields)
        except Refused as refused:
            self._check_refusal(refused, call, {**fields, "validate_only": preview})
            return None

        previewed = call(**fields, validate_only=True) if preview else None
        reply = call(**fields)
        assert_says(reply, expected)
        if preview:
            assert _outcome(previewed) == _outcome(reply)
        if "receipt" in expected:
            self.model.reached["repeat"] += 1
        else:
            records = self._check_records(getattr(reply, "round", None) or reply.receipt)
            if preview and method == "RecordTrades":
                assert _fees(previewed.fees) == _fees(records)
        return reply

    def _check_refusal(self, expected, call, fields):
        with pytest.raises(grpc.RpcError) as raised:
            call(**fields)
        refusal = Refusal().read(raised.value)
        assert (refusal.code, refusal.reason) == (expected.code, expected.reason), refusal
        self.model.reached[expected.reason] += 1

    def _check_records(self, receipt):
        records = self.venue.records(after_sequence=self._sequence)
        # No refusal, preview or repeat since the last write has left a record.
        assert receipt.first_sequence == self._sequence + 1
        self._sequence = receipt.last_sequence
        sequences = range(receipt.first_sequence, receipt.last_sequence + 1)
        assert [record.sequence for record in records] == list(sequences)
        assert_same_records(records, self.model.book)
        _assert_no_fee_is_negative(records)
        for total in getattr(receipt, "assets", ()):
            if total.rounding_dust:
                _assert_funding_sums_to_zero(records, total)
        return records

    def compare(self, schemes=True):
        assert_same_books(self.venue, self.model)
        if schemes:
            assert_same_schemes(self.venue, self.model)


def _outcome(reply):
    """The reply without what only a committed write has."""
    outcome = type(reply)()
    outcome.CopyFrom(reply)
    if hasattr(outcome, "round"):
        outcome.round.first_sequence = outcome.round.last_sequence = 0
        outcome.round.validate_only = False
    else:
        outcome.ClearField("receipt")
        if hasattr(outcome, "fees"):
            outcome.ClearField("fees")
    return outcome


def _fees(records):
    kinds = "trade_fee", "order_fee"
    return [[getattr(each, kind) for each in records if each.HasField(kind)] for kind in kinds]


def _assert_no_fee_is_negative(records):
    for record in records:
        if (kind := record.WhichOneof("kind")) in ("trade_fee", "order_fee", "matching_cycle"):
            assert not any(str(value)[0] == "-" for _, value in getattr(record, kind).ListFields())


def _assert_funding_sums_to_zero(records, total):
    own = (each for each in records if each.asset_id == total.asset_id and each.HasField("funding"))
    paid = sum(units(each.funding.amount) for each in own)
    assert paid + units(total.counterparty_paid) == units(total.rounding_dust)
