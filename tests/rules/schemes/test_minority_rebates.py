"""Minority-side rebates. A contract is worth 1, and the asset has 4 decimals."""

import pytest

from tests.support.markets import cycle, order
from tests.support.venue import INSURANCE, rate

SCHEDULE = {"venue_account_id": "venue", "max_entitlement": "0.5", "insurance_entitlement": "0.2"}


@pytest.fixture
def market(venue):
    venue.asset("USD", 4)
    venue.instrument(mark="1")
    for account in ("alice", "bob", "carol", "venue"):
        venue.deposit(account, "1000")
    venue.SetMinoritySchedule(instrument_id="BTC", schedule=SCHEDULE)
    return venue


def rebate(venue, account):
    return venue.GetPositionRebate(instrument_id="BTC", account_id=account)


def lopsided(venue, short="bob"):
    """Fees of 0.18, of which the shorts get half."""
    return cycle(venue, order("alice", "OPEN_LONG", 300), order(short, "OPEN_SHORT", 100))


@pytest.mark.parametrize(
    ("held", "intent", "size", "fee"),
    [
        (0, "OPEN_LONG", 100, "0.0450"),
        (100, "OPEN_LONG", 150, "0.0675"),
        (100, "CLOSE_LONG", 60, "0.0270"),
        (100, "CLOSE_LONG", 100, "0.0450"),
    ],
)
def test_the_fee_is_on_the_change_in_notional(market, held, intent, size, fee):
    market.hold("alice", held, "1")
    assert cycle(market, order("alice", intent, size)).fees == fee
    assert market.records("order_fee")[-1].balance_change == f"-{fee}"


def test_a_fee_is_held_at_placement_returned_on_cancel_and_used_by_the_fill(market):
    placing = {"instrument_id": "BTC", "order_id": "o", "account_id": "alice", "notional": "100"}
    assert (market.PlaceOrder(**placing).fee, market.balance("alice")) == ("0.0450", "999.9550")
    market.CancelOrder(instrument_id="BTC", order_id="o")
    assert market.balance("alice") == "1000.0000"
    market.PlaceOrder(**placing)
    cycle(market, order("alice", "OPEN_LONG", 100, order_id="o"))
    assert market.balance("alice") == "999.9550"
    with market.refusing("NOT_FOUND", "ORDER_NOT_FOUND"):
        market.CancelOrder(instrument_id="BTC", order_id="o")
    market.assert_books_balance()


def test_a_quote_gives_the_notional_left_after_the_fee(market):
    quote = market.QuoteOrder(instrument_id="BTC", margin="100", leverage="10")
    assert (quote.fee, quote.notional) == ("0.4500", "995.5000")


def test_fees_split_three_ways(market):
    done = lopsided(market)
    split = done.fees, done.rebates, done.insurance, done.protocol
    assert split == ("0.1800", "0.0900", "0.0180", "0.0720")
    assert (market.balance(INSURANCE), market.balance("system:protocol")) == split[2:]
    assert [rebate(market, who).accrued_rebate for who in ("alice", "bob")] == ["0.0000", "0.0900"]


def test_a_balanced_cycle_pays_no_rebate(market):
    done = cycle(market, order("alice", "OPEN_LONG", 100), order("bob", "OPEN_SHORT", 100))
    assert (done.fees, done.entitlement, done.rebates) == ("0.0900", "0", "0.0000")


def test_a_side_with_no_open_size_gets_no_rebate(market):
    assert cycle(market, order("alice", "OPEN_LONG", 100)).rebates == "0.0000"


def test_only_executable_orders_fill_and_count(market):
    beyond = order("carol", "OPEN_LONG", 900, "0.99"), order("carol", "OPEN_SHORT", 900, "1.01")
    within = order("alice", "OPEN_LONG", 120, "1.5"), order("bob", "OPEN_SHORT", 80, "0.5")
    done = cycle(market, *beyond, *within)
    assert (done.filled_orders, done.long_notional, done.entitlement) == (2, "120.0000", "0.2")
    assert market.position("carol") is None


def test_an_increase_keeps_the_accrual_and_a_reduction_pays_its_share(market):
    lopsided(market)
    market.trade("venue", "bob", 100, "1")
    assert rebate(market, "bob").accrued_rebate == "0.0900"
    cycle(market, order("bob", "CLOSE_SHORT", 50), order("alice", "CLOSE_LONG", 50))
    after = rebate(market, "bob")
    assert (after.rebates_paid, after.accrued_rebate, after.fees_paid) == (
        "0.0225",
        "0.0675",
        "0.1125",
    )


def test_a_newcomer_earns_only_from_its_own_cycle_on(market):
    lopsided(market)
    lopsided(market, "carol")
    assert [rebate(market, who).accrued_rebate for who in ("bob", "carol")] == ["0.1350", "0.0450"]


@pytest.mark.parametrize("way", ["fill", "set", "liquidation"])
def test_every_way_of_shrinking_settles_the_accrual(market, way):
    market.deposit("poor", "0.0450")
    lopsided(market, "poor")
    if way == "fill":
        market.trade("poor", "carol", 100, "1")
    elif way == "set":
        market.hold("poor", 0)
    else:
        assert market.round(rate("0.01", "1")).assets[0].liquidated_accounts == 1
    paid = [each.transfer for each in market.records("transfer", account_id="poor")]
    assert [(each.reason, each.amount) for each in paid] == [("MINORITY_REBATE", "0.0900")]
    assert market.GetMinoritySchedule(instrument_id="BTC").rebate_pool == "0.0000"
    market.assert_books_balance()


def test_a_cycle_runs_once(market):
    cycle(market, opening := order("alice", "OPEN_LONG", 1), cycle_id="c")
    with market.refusing("ALREADY_EXISTS", "DUPLICATE_CYCLE_ID"):
        cycle(market, opening, cycle_id="c")


def test_an_instrument_has_one_kind_of_schedule(market):
    with market.refusing("FAILED_PRECONDITION", "OTHER_FEE_SCHEDULE"):
        market.SetTradeFeeSchedule(instrument_id="BTC", schedule={"maker": "0.001"})
