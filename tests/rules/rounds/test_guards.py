"""The guards against an operator's slip: a cap on liquidations, and marks that carry their time."""

from datetime import timedelta

import pytest

from tests.support.markets import plain_market
from tests.support.venue import rate

ONE_PERCENT = rate("0.01", "100")


@pytest.fixture(params=["round", "funding"])
def run(request, usd):
    plain_market(usd)
    usd.deposit("house", "1000")
    party = {"counterparty_account_id": "house"} if request.param == "funding" else {}
    return lambda **fields: getattr(usd, request.param)(ONE_PERCENT, **party, **fields)


def hold_penniless(venue, count):
    held = {"instrument_id": "BTC", "size": 1, "entry_price": "100"}
    venue.SetPositions(positions=[held | {"account_id": f"a{n}"} for n in range(count)])


def set_mark(venue, price, seconds_ago):
    time = venue.gateway.engine.clock() - timedelta(seconds=seconds_ago)
    return venue.SetMarkPrices(prices=[{"instrument_id": "BTC", "price": price, "time": time}])


def instrument(venue):
    return venue.GetStateOfWorld().instruments[0]


def test_a_round_past_its_cap_is_refused_and_leaves_its_id_free(usd, run):
    hold_penniless(usd, 2)
    for cap in (0, 1):
        with usd.refusing("FAILED_PRECONDITION", "TOO_MANY_LIQUIDATIONS") as refusal:
            run(round_id="r", max_liquidated_accounts=cap)
        assert refusal.metadata["liquidated_accounts"] == "2"
    assert run(round_id="r", max_liquidated_accounts=2).liquidated_accounts == 2
    with usd.refusing("ALREADY_EXISTS", "DUPLICATE_ROUND_ID") as refusal:
        run(round_id="r", max_liquidated_accounts=0)
    assert refusal.metadata["same_request"] == "true"


def test_a_preview_names_the_first_hundred_that_it_would_liquidate(usd, run):
    hold_penniless(usd, 102)
    usd.deposit("a0", "5")
    preview = run(validate_only=True)
    assert preview.liquidated_accounts == 101
    assert list(preview.liquidated_account_ids) == [f"a{n}" for n in range(1, 101)]
    assert usd.position("a1").size == 1


def test_a_late_mark_is_skipped_and_counted_and_a_future_one_refused(usd):
    plain_market(usd, mark="")
    assert set_mark(usd, "101", seconds_ago=60).receipt.skipped_marks == 0
    assert set_mark(usd, "99", seconds_ago=120).receipt.skipped_marks == 1
    assert instrument(usd).mark_price == "101"
    assert usd.records("mark_skipped")[0].mark_skipped.price == "99"
    with usd.refusing("INVALID_ARGUMENT") as refusal:
        set_mark(usd, "102", seconds_ago=-60)
    assert refusal.metadata["field"] == "prices[0].time"
    usd.mark("103")
    assert set_mark(usd, "104", seconds_ago=30).receipt.skipped_marks == 1


def test_a_stale_mark_stops_a_round_until_a_new_one_comes_or_the_limit_goes(usd, run):
    def set_max_age(**age):
        usd.UpdateInstrument(
            instrument={"id": "BTC", **age}, update_mask={"paths": ["max_mark_age"]}
        )

    def let_pass(seconds):
        later = engine.clock() + timedelta(seconds=seconds)
        engine.clock = lambda: later

    engine = usd.gateway.engine
    set_max_age(max_mark_age={"seconds": 600})
    assert instrument(usd).max_mark_age.seconds == 600
    let_pass(601)
    with usd.refusing("FAILED_PRECONDITION", "MARK_PRICE_STALE"):
        run()
    set_mark(usd, "100", seconds_ago=600)
    run()
    let_pass(1)
    with usd.refusing("FAILED_PRECONDITION", "MARK_PRICE_STALE"):
        run()
    set_max_age()
    run()
    assert len(usd.ListRounds().rounds) == 2


def test_a_mark_from_a_clock_that_was_fast_is_stale_and_holds_up_no_other(usd, run):
    engine = usd.gateway.engine
    right = engine.clock
    usd.UpdateInstrument(instrument={"id": "BTC", "max_mark_age": {"seconds": 600}})
    for replace in (lambda: usd.mark("102"), lambda: set_mark(usd, "102", seconds_ago=5)):
        engine.clock = lambda: right() + timedelta(days=1)
        usd.mark("101")
        engine.clock = right
        with usd.refusing("FAILED_PRECONDITION", "MARK_PRICE_STALE"):
            run()
        replace()
        assert instrument(usd).mark_price == "102"
        run()


def test_after_a_failover_to_a_slower_clock_only_a_late_mark_is_skipped(usd, run):
    engine = usd.gateway.engine
    earlier = engine.clock() - timedelta(seconds=2)
    usd.UpdateInstrument(instrument={"id": "BTC", "max_mark_age": {"seconds": 600}})
    usd.mark("101")
    engine.clock = lambda: earlier
    run()
    assert set_mark(usd, "99", seconds_ago=30).receipt.skipped_marks == 1
    usd.mark("102")
    assert instrument(usd).mark_price == "102"
