"""Settling an instrument at a final price."""

import pytest

from posfee_engine.rules.command import MIN_COLUMN_ROWS
from tests.support.markets import commit, cycle, liquidity_market, minority_market, order, sample
from tests.support.venue import rate, units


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


def sells_to_cy(venue):
    venue.deposit("cy", "1000")
    venue.trade("cy", "ann", 10, "110")


def pays_from_profit(venue):
    venue.mark("110")
    assert venue.round(rate("0.01", "110")).assets[0].from_unrealized_pnl == "11.00"


def is_liquidated(venue):
    venue.mark("90")
    assert venue.round(rate("0.01", "90")).liquidated_accounts == 1


@pytest.mark.parametrize("meanwhile", [sells_to_cy, pays_from_profit, is_liquidated])
@pytest.mark.parametrize("rows", [1, MIN_COLUMN_ROWS])
def test_a_counterparty_pays_from_where_the_positions_came_in(usd, meanwhile, rows):
    """ann's 10 came in at 100 with no other side, so that side owes 200 at 120."""
    usd.instrument()
    usd.deposit("house", "1000")
    held = {"account_id": "ann", "instrument_id": "BTC", "size": 10, "entry_price": "100"}
    flat = [held | {"account_id": f"flat{n}", "size": 0} for n in range(1, rows)]
    usd.SetPositions(positions=[held, *flat])
    meanwhile(usd)
    assert settle(usd, counterparty_account_id="house").settlement.counterparty_paid == "200.00"
    deposited = sum(units(each.balance_change) for each in usd.records("balance_adjustment"))
    assert units(usd.world()[0].totals[0].balances) == deposited
    usd.assert_books_balance()


def test_what_rounding_left_of_the_rebates_goes_to_the_rounding_account(usd):
    minority_market(usd)
    for account in ("ann", "bob", "cy"):
        usd.deposit(account, "1000")
    usd.trade("venue", "bob", 1, "1")
    usd.trade("venue", "cy", 1, "1")
    assert cycle(usd, order("ann", "OPEN_LONG", 1_100)).rebates == "0.25"
    settle(usd, "1")
    accounts = "bob", "cy", "system:escrow:rebates:BTC", "system:rounding"
    assert list(map(usd.balance, accounts)) == ["1000.11", "1000.11", "0.00", "0.01"]


@pytest.fixture
def provided(usd):
    """lp has been on the book all the time, and the pool has 10.00 of fees for it."""
    liquidity_market(usd, min_time_fraction="0.5")
    for account in ("ann", "bob", "lp", "sponsor"):
        usd.deposit(account, "1000")
    commit(usd, "lp", "100")
    sample(usd, "lp")
    usd.trade("ann", "bob", 10, "100", aggressor="AGGRESSOR_BUYER")
    return usd


def fund_rewards(venue, amount, asset="USD"):
    venue.FundRewardPool(instrument_id="BTC", account_id="sponsor", asset_id=asset, amount=amount)


def test_providers_get_the_fees_and_rewards_of_the_last_epoch(provided):
    fund_rewards(provided, "7")
    settle(provided)
    provided.CloseEpoch(instrument_id="BTC", epoch_id="last")
    assert (provided.balance("lp"), provided.balance("system:liquidity:BTC")) == ("1017.00", "0.00")
    provided.assert_books_balance()


def test_a_later_sample_cannot_count_against_a_provider(provided):
    provided.CloseTimeStep(instrument_id="BTC", step_id="s")
    settle(provided)
    with provided.refusing("FAILED_PRECONDITION", "INSTRUMENT_SETTLED"):
        sample(provided, seconds=60)
    provided.CloseEpoch(instrument_id="BTC", epoch_id="last")
    assert provided.balance("lp") == "1010.00"


def test_rewards_that_nobody_can_earn_any_more_can_be_paid_out(provided):
    provided.CloseTimeStep(instrument_id="BTC", step_id="s")
    provided.CloseEpoch(instrument_id="BTC", epoch_id="first")
    provided.asset("GOV", 18)
    provided.deposit("sponsor", "7", "GOV")
    fund_rewards(provided, "7", "GOV")
    settle(provided)
    provided.CloseEpoch(instrument_id="BTC", epoch_id="last")
    refund = [{"account_id": "sponsor", "amount": "7"}]
    provided.PayOutPool(pool_account_id="system:liquidity:BTC", asset_id="GOV", payouts=refund)
    assert units(provided.balance("sponsor", "GOV")) == 7 * 10**18
    provided.assert_books_balance()


def test_a_gain_and_a_bond_together_cannot_take_a_balance_past_its_limit(venue):
    venue.asset("USD", 0)
    liquidity_market(venue)
    venue.deposit("ann", str(10**38 - 1_000))
    commit(venue, "ann", "900")
    venue.hold("ann", 1, "1")
    venue.hold("bob", -1, "1")
    with venue.refusing("INVALID_ARGUMENT", "AMOUNT_OUT_OF_RANGE"):
        settle(venue, "1002")
    settle(venue, "1001")
    assert venue.balance("ann") == str(10**38)
