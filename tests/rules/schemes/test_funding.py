"""Funding rounds."""

import pytest

from tests.support.venue import INSURANCE, rate

ROUNDING = "system:rounding"


@pytest.fixture
def book(usd):
    usd.instrument(mark="50030")
    for account, size in (("alice", 2), ("bob", -1), ("carol", -1)):
        usd.deposit(account, "100")
        usd.hold(account, size, "50030")
    return usd


def paid(venue, round):
    return {who: charge.amount for who, charge in venue.charged(round, "funding").items()}


def test_longs_pay_shorts_and_the_rounding_account_takes_the_difference(book):
    round = book.funding(rate("0.0001", "50030"))
    assert paid(book, round) == {"alice": "10.01", "bob": "-5.00", "carol": "-5.00"}
    assert (round.assets[0].rounding_dust, book.balance(ROUNDING)) == ("0.01", "0.01")
    book.assert_books_balance()


def test_funding_has_its_own_cumulative_rate_and_shares_round_ids(book):
    book.round(rate("0.0001", "50000"), round_id="r")
    with book.refusing("ALREADY_EXISTS", "DUPLICATE_ROUND_ID"):
        book.funding(rate("0.0001", "50000"), round_id="r")
    round = book.funding(rate("-0.0002", "50000"))
    (btc,) = book.GetStateOfWorld().instruments
    assert (btc.cumulative_position_fee_rate, btc.cumulative_funding_rate) == ("5", "-10")
    assert paid(book, round) == {"alice": "-20.00", "bob": "10.00", "carol": "10.00"}


def test_an_imbalance_needs_a_counterparty_that_can_pay(book):
    book.hold("alice", 5, "50030")
    charge = rate("-0.0001", "50000")
    with book.refusing("FAILED_PRECONDITION", "OPEN_INTEREST_IMBALANCE") as refusal:
        book.funding(charge)
    assert refusal.metadata["imbalance"] == "3"
    book.deposit("house", "14.99")
    with book.refusing("FAILED_PRECONDITION", "INSUFFICIENT_COUNTERPARTY_MARGIN"):
        book.funding(charge, counterparty_account_id="house")
    book.deposit("house", "0.01")
    round = book.funding(charge, counterparty_account_id="house")
    assert (round.assets[0].counterparty_paid, book.balance("house")) == ("15.00", "0.00")


def test_receivers_are_paid_in_full_when_a_payer_is_liquidated(book):
    round = book.funding(rate("0.0012", "50000"))
    assert (round.assets[0].shortfall, round.assets[0].liquidated_accounts) == ("20.00", 1)
    assert (book.balance("bob"), book.balance(INSURANCE)) == ("160.00", "-20.00")
    book.assert_books_balance()
