"""A ledger goes by Redis's clock, whatever a gateway's own says."""

import sys
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from posfee_engine.upkeep import tidy
from tests.support.cli import Cli
from tests.support.venue import open_venue, rate

EIGHT_DAYS = timedelta(days=8)


class FastDatetime(datetime):
    @classmethod
    def now(cls, tz=None):
        return datetime.now(tz) + EIGHT_DAYS


def test_a_gateway_that_is_eight_days_fast_forgets_no_id_and_moves_no_time(usd, store, monkeypatch):
    first = usd.deposit("ann", "5", request_id="d").receipt
    # Only for the engine, since gRPC's deadlines must agree with the system's real clock.
    skewed = SimpleNamespace(**vars(time) | {"time": lambda: time.time() + 8 * 86_400})
    for name, module in list(sys.modules.items()):
        if name.startswith("posfee_engine") and getattr(module, "time", None) is time:
            monkeypatch.setattr(module, "time", skewed)
    monkeypatch.setattr("posfee_engine.engine.datetime", FastDatetime)
    with open_venue(**store) as fast:
        tidy(fast.gateway.engine)
        assert fast.deposit("ann", "5", request_id="d").receipt.repeated
        later = fast.deposit("bo", "1").receipt
        assert 0 <= later.time.seconds - first.time.seconds < 600
        skew = fast.gateway.engine.journal.clock.skew()
        assert skew == pytest.approx(EIGHT_DAYS.total_seconds(), abs=60)
    assert usd.balance("ann") == "5.00"


def test_ids_expire_once_redis_says_that_seven_days_have_passed(usd):
    engine = usd.gateway.engine
    for id in ("passing", "keep:lasting"):
        usd.deposit("ann", "5", request_id=id)
    for age, repeated in ((timedelta(days=6, hours=23), True), (EIGHT_DAYS, False)):
        engine.clock = lambda age=age: engine.journal.clock() + age
        tidy(engine)
        assert usd.deposit("ann", "5", request_id="passing").receipt.repeated == repeated
        assert usd.deposit("ann", "5", request_id="keep:lasting").receipt.repeated


def test_a_ledger_whose_time_is_already_ahead_keeps_working(usd, store):
    engine, ahead = usd.gateway.engine, datetime.now(UTC) + EIGHT_DAYS
    engine.clock = lambda: ahead
    usd.deposit("ann", "100")
    engine.clock = engine.journal.clock

    with open_venue(**store) as venue:
        receipt = venue.deposit("ann", "5", request_id="d").receipt
        assert receipt.time.ToDatetime(UTC) == ahead
        tidy(venue.gateway.engine)
        assert venue.deposit("ann", "5", request_id="d").receipt.repeated
        # A mark of this moment is fresh, though it is eight days older than the entries' time.
        venue.instrument(max_mark_age=timedelta(minutes=10))
        price = {"instrument_id": "BTC", "price": "100", "time": datetime.now(UTC)}
        venue.SetMarkPrices(prices=[price])
        venue.hold("ann", 1)
        assert venue.charged(venue.round(rate("0.01", "100")))["ann"].amount == "1.00"
    Cli()(f"verify --redis-url {store['redis_url']} --ledger {store['ledger']}")
