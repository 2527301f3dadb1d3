"""Settling an instrument at a final price."""

import pytest

from tests.support.venue import rate


def settle(venue, price="120", **fields):
    return venue.SettleInstrument(instrument_id="BTC", price=price, **fields)


@pytest.fixture
def book(usd):
    """ann is long 10 from 100, and bob is short 10."""
    usd.instrument()
    usd.deposit("ann", "1000")
    usd.deposit("bob", "150")
    usd.trade("ann", "bob", 10, "100")
    return usd


def test_it_realizes_each_position_into_a_balance_that_may_go_negative(book):
    before = book.world()
    preview = settle(book, validate_only=True).settlement
    assert book.world() == before
    summary = settle(book).settlement
    assert summary == preview
    assert (summary.positions, summary.gains, summary.losses) == (2, "200.00", "200.00")
    assert (summary.negative_accounts, summary.negative_account_ids) == (1, ["bob"])
    assert (book.balance("ann"), book.balance("bob")) == ("1200.00", "-50.00")
    assert book.position("ann") is book.position("bob") is None
    book.assert_books_balance()


def test_rounding_goes_to_the_rounding_account(book):
    book.deposit("cy", "1000")
    book.trade("cy", "ann", 5, "100")
    assert settle(book, "100.001").settlement.rounding_dust == "-0.01"
    accounts = "ann", "cy", "bob", "system:rounding"
    assert list(map(book.balance, accounts)) == ["1000.01", "1000.01", "149.99", "-0.01"]
    book.assert_books_balance()


def test_an_imbalance_needs_a_counterparty_that_can_pay(book):
    book.hold("bob", -4)
    book.deposit("house", "119.99")
    with book.refusing("FAILED_PRECONDITION", "OPEN_INTEREST_IMBALANCE"):
        settle(book)
    with book.refusing("FAILED_PRECONDITION", "INSUFFICIENT_COUNTERPARTY_MARGIN"):
        settle(book, counterparty_account_id="house")
    book.deposit("house", "0.01")
    assert settle(book, counterparty_account_id="house").settlement.counterparty_paid == "120.00"
    assert list(map(book.balance, ("ann", "bob", "house"))) == ["1200.00", "70.00", "0.00"]
    book.assert_books_balance()


def test_holds_bonds_and_accrued_rebates_go_back_and_no_order_is_taken(usd):
    usd.instrument()
    for account in ("ann", "bob", "lp", "venue"):
        usd.deposit(account, "1000")
    on_btc = {"instrument_id": "BTC"}
    terms = {"venue_account_id": "venue", "fee_rate": "0.01", "max_entitlement": "0.5"}
    usd.SetMinoritySchedule(**on_btc, schedule=terms | {"insurance_entitlement": "0"})
    usd.SetLiquidityProgram(**on_btc, program={"fee_method": "LIQUIDITY_FEE_METHOD_MARGINAL_COST"})
    shape = [{"reference": "PEG_REFERENCE_MID", "offset": "1", "proportion": 1}]
    commitment = {"account_id": "lp", "stake": "500", "fee_bid": "0", "buys": shape, "sells": shape}
    usd.CommitLiquidity(**on_btc, **commitment)
    usd.hold("bob", -1)
    usd.hold("venue", 1)
    order = {"order_id": "o1", "account_id": "ann", "intent": "ORDER_INTENT_OPEN_LONG", "size": 10}
    cycle = {**on_btc, "oracle_price": "100", "orders": [order | {"threshold": "100"}]}
    assert usd.RunMatchingCycle(cycle_id="c1", **cycle).cycle.rebates == "5.00"
    usd.PlaceOrder(**on_btc, order_id="o2", account_id="ann", notional="2000")
    assert list(map(usd.balance, ("ann", "bob", "lp"))) == ["970.00", "1000.00", "500.00"]

    settle(usd, "100")

    assert list(map(usd.balance, ("ann", "bob", "lp"))) == ["990.00", "1005.00", "1000.00"]
    usd.assert_books_balance()
    for write in (
        lambda: usd.PlaceOrder(**on_btc, order_id="o3", account_id="ann", notional="1"),
        lambda: usd.RunMatchingCycle(cycle_id="c2", **cycle),
        lambda: usd.CommitLiquidity(**on_btc, **commitment),
    ):
        with usd.refusing("FAILED_PRECONDITION", "INSTRUMENT_SETTLED"):
            write()


def test_it_happens_once_and_the_history_stays(book):
    earlier = book.round(rate("0.01", "100"))
    first = settle(book, request_id="s")
    again = settle(book, request_id="s")
    assert (again.receipt.repeated, again.settlement) == (True, first.settlement)
    for write in (
        lambda: settle(book),
        lambda: book.trade("ann", "bob", 1, "100"),
        lambda: book.hold("ann", 1),
        lambda: book.round(rate("0.01", "100")),
        lambda: book.funding(rate("0.01", "100")),
    ):
        with book.refusing("FAILED_PRECONDITION", "INSTRUMENT_SETTLED"):
            write()
    assert book.charged(earlier)["ann"].amount == "10.00"
    assert book.world()[0].instruments[0].settlement_price == "120"
