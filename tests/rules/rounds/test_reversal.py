"""Undoing a round, and correcting one."""

import pytest

from tests.support.venue import INSURANCE, cost, rate

ONE_PERCENT = rate("0.01", "50000")


def reverse(venue, round, *charges, **fields):
    fields = {"round_id": round.round_id, "reversal_id": f"undo-{round.round_id}", **fields}
    return venue.ReverseRound(charges=charges, **fields).round


def balances(venue, *accounts):
    return [venue.balance(each) for each in accounts]


def instrument(venue):
    return venue.world()[0].instruments[0]


@pytest.fixture
def wrong(usd):
    """ann, long 1 at 50,000, has paid 1%, and has then sold to cy."""
    usd.instrument(mark="50000", margin="0.01")
    for account in ("ann", "cy"):
        usd.deposit(account, "10000")
    usd.hold("ann", 1, "50000")
    wrong = usd.round(ONE_PERCENT, round_id="wrong")
    usd.trade("cy", "ann", 1, "50000")
    return wrong


def test_the_money_goes_back_to_who_paid_it(usd, wrong):
    assert balances(usd, "ann", "cy", INSURANCE) == ["9500.00", "10000.00", "500.00"]
    reverse(usd, wrong)
    assert balances(usd, "ann", "cy", INSURANCE) == ["10000.00", "10000.00", "0.00"]
    assert instrument(usd).cumulative_position_fee_rate == "0"
    usd.assert_books_balance()


def test_a_correction_charges_the_recorded_sizes_instead(usd, wrong):
    (total,) = reverse(usd, wrong, rate("0.0001", "50000")).assets
    assert (total.reversed.fees, total.fees) == ("500.00", "5.00")
    assert balances(usd, "ann", "cy", INSURANCE) == ["9995.00", "10000.00", "5.00"]
    assert instrument(usd).cumulative_position_fee_rate == "5"
    usd.assert_books_balance()


def test_a_liquidated_account_gets_its_equity_back_in_cash(usd):
    usd.instrument()
    usd.deposit("ann", "6")
    usd.deposit("house", "0.01")
    usd.hold("ann", 1)
    wrong = usd.round(rate("0.1", "100"), beneficiary_account_id="house")
    assert balances(usd, "ann", INSURANCE, "house") == ["0.00", "-4.00", "10.01"]
    (total,) = reverse(usd, wrong).assets
    assert balances(usd, "ann", INSURANCE, "house") == ["6.00", "0.00", "0.01"]
    assert (usd.position("ann"), usd.position(INSURANCE).size) == (None, 1)
    assert (total.reversed.shortfall, total.reversed.liquidated_accounts) == ("4.00", 1)
    usd.assert_books_balance()
