"""A round on a book whose schemes hold money, set bounds or have accounts of their own."""

import pytest

from posfee_engine.ledger import conservation
from tests.support.markets import cycle, minority_market, order, plain_market
from tests.support.venue import INSURANCE, cost, rate

INVERSE = {"kind": "INSTRUMENT_KIND_INVERSE", "multiplier": "10000"}
PER_CONTRACT = {"fee_mode": "FEE_MODE_COST_PER_CONTRACT"}


@pytest.fixture(params=["position fee", "funding"])
def charge(request, usd):
    """Runs a round of either kind, which the house receives, and returns its totals in USD."""
    usd.deposit("house", "10000000")

    def run(*charges):
        if request.param == "funding":
            return usd.funding(*charges, counterparty_account_id="house").assets[0]
        return usd.round(*charges, beneficiary_account_id="house").assets[0]

    return run


@pytest.mark.parametrize(
    ("terms", "mistyped"), [({}, "5000000"), ({}, "50000.01"), (INVERSE, "500"), (INVERSE, "49999")]
)
@pytest.mark.parametrize("one_percent", ["0.01", "-0.01"])
def test_the_floor_holds_the_charge_to_the_value_at_the_mark(
    usd, charge, terms, mistyped, one_percent
):
    plain_market(usd, mark="50000", **terms)
    usd.deposit("ann", "5000")
    usd.hold("ann", 2, "50000")
    with usd.refusing("FAILED_PRECONDITION", "MAINTENANCE_FLOOR_EXCEEDED"):
        charge(rate(one_percent, mistyped))
    assert charge(rate(one_percent, "50000")).liquidated_accounts == 0


def test_a_fee_held_for_an_order_pays_before_the_fund(usd, charge):
    minority_market(usd)
    usd.deposit("ann", "1000")
    usd.hold("ann", 15_000, "1")
    held = usd.PlaceOrder(instrument_id="BTC", order_id="o", account_id="ann", notional="1500000")
    assert (held.fee, usd.balance("ann")) == ("675.00", "325.00")
    usd.hold("ann", 0)
    usd.PlaceOrder(instrument_id="BTC", order_id="p", account_id="ann", notional="500000")
    usd.hold("ann", 15_000, "1")
    assert usd.balance("ann") == "100.00"

    totals = charge(rate("0.01", "1"))

    assert (totals.fees, totals.from_balance, totals.shortfall) == ("150.00", "150.00", "0.00")
    for order_id in "op":
        usd.CancelOrder(instrument_id="BTC", order_id=order_id)
    assert (usd.balance("ann"), usd.position("ann").size) == ("850.00", 15_000)
    usd.assert_books_balance()


def test_an_accrued_rebate_pays_before_the_fund(usd, charge):
    minority_market(usd)
    plain_market(usd, "ETH", **PER_CONTRACT)
    usd.deposit("whale", "1000")
    usd.deposit("ann", "45")
    cycle(usd, order("whale", "OPEN_LONG", 900_000), order("ann", "OPEN_SHORT", 100_000))
    usd.hold("ann", 1, instrument="ETH")

    def accrued():
        return usd.GetPositionRebate(instrument_id="BTC", account_id="ann").accrued_rebate

    assert (usd.balance("ann"), accrued()) == ("0.00", "225.00")

    assert charge(cost("0.10", instrument="ETH")).liquidated_accounts == 0

    assert (usd.balance("ann"), accrued()) == ("0.00", "224.90")
    assert usd.position("ann").size == -100_000
    usd.assert_books_balance()


def test_a_liquidated_account_keeps_the_profit_that_a_bound_locked_in(usd, charge):
    plain_market(usd, mark="300", max_price="100", **PER_CONTRACT)
    usd.hold("ann", 100, "100")

    totals = charge(cost("0.10"))

    assert (totals.shortfall, totals.liquidated_accounts) == ("10.00", 1)
    assert (usd.balance("ann"), usd.position("ann")) == ("19690.00", None)
    assert usd.records("liquidation")[0].liquidation.surplus == "19690.00"
    usd.assert_books_balance()


def test_a_minority_venue_goes_negative_and_is_never_liquidated(usd, charge):
    minority_market(usd)
    usd.hold("venue", 100, "1")

    assert charge(rate("0.01", "1")).liquidated_accounts == 0

    assert (usd.balance("venue"), usd.position("venue").size) == ("-1.00", 100)
    assert usd.position(INSURANCE) is None


def test_the_fund_takes_positions_past_one_accounts_limit_and_can_unwind_them(usd):
    plain_market(usd, mark="1")
    for account in ("ann", "bob"):
        usd.hold(account, 6 * 10**17, "1")

    assert usd.round(rate("0.01", "1")).liquidated_accounts == 2

    assert usd.position(INSURANCE).size == 12 * 10**17
    assert usd.round(rate("0.01", "1")).positions == 1
    usd.trade("ann", INSURANCE, 10**17, "1")
    assert usd.position(INSURANCE).size == 11 * 10**17
    usd.assert_books_balance()


@pytest.mark.parametrize("size", [10**18, -(10**18)])
def test_a_side_that_format_1_let_outgrow_the_fund_is_refused_until_it_fits(usd, monkeypatch, size):
    plain_market(usd, mark="1")
    with monkeypatch.context() as without_the_limit:
        without_the_limit.setattr(conservation, "MAX_SIDE_CONTRACTS", 10**20)
        for number in range(10):
            usd.hold(f"a{number}", size, "1")
    with usd.refusing("INVALID_ARGUMENT", "SIZE_OUT_OF_RANGE"):
        usd.round(rate("0.01", "1"))
    usd.hold("a0", 0)
    assert usd.round(rate("0.01", "1")).liquidated_accounts == 9
    assert usd.position(INSURANCE).size == 9 * size
