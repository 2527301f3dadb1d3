"""Lists of accounts, and what one account owns."""

from random import Random

import pytest

from tests.reports.books import all_pages
from tests.state.views import assert_every_view_agrees, risk_list
from tests.support.rig import refusal_of
from tests.support.venue import open_venue, rate

RISK = "ACCOUNT_ORDER_RISK"


@pytest.mark.parametrize("seed", range(3))
def test_every_view_of_a_random_book_agrees(venue, seed):
    random, names = Random(seed), [f"{letter}{n}" for letter in "aZé" for n in range(15)]
    for asset, places in (("USD", 2), ("ETH", 18), ("JPY", 0)):
        venue.asset(asset, places)
        amounts = [random.choice((1, 7, 10**9, random.randrange(1, 10**6))) for _ in names]
        venue.AdjustBalances(
            adjustments=[
                {"account_id": name, "asset_id": asset, "amount": str(amount)}
                for name, amount in random.sample(list(zip(names, amounts, strict=True)), 30)
            ]
        )
        for kind, mark in (("LINEAR", "101.37"), ("INVERSE", "0.0973"), ("LINEAR", "")):
            name, step = f"{random.random()}", random.choice((1, 1_000))
            terms = {"kind": f"INSTRUMENT_KIND_{kind}", "inverse_step_size": step}
            venue.instrument(name, asset, mark, "0.013", **terms)
            venue.SetPositions(
                positions=[
                    {"account_id": account, "instrument_id": name}
                    | {"size": random.choice((-1, 1)) * random.choice((1_000, 7**10, 31_337))}
                    | {"entry_price": random.choice(("100", "99.123456789", "0.1"))}
                    for account in random.sample(names, 12)
                ]
            )
    assert_every_view_agrees(venue, page_size=7)


def test_ratios_too_close_for_a_float_are_still_in_order(venue):
    venue.asset("USD", 18)
    venue.instrument()
    for name, last_digit in (("a", 3), ("b", 1), ("c", 2), ("d", 1)):
        venue.deposit(name, f"5.{last_digit:018}")
        venue.hold(name, 1)
    assert risk_list(venue, page_size=1) == ["b", "d", "c", "a"]


@pytest.fixture
def book(usd):
    """A position needs 10.00 of margin for each contract."""
    usd.instrument()
    for name, balance, size in (("ann", 30, 1), ("al", 5, 1), ("bob", 40, -2), ("cy", 1, 0)):
        usd.deposit(name, str(balance))
        if size:
            usd.hold(name, size)
    return usd


def test_the_risk_list_counts_those_below_maintenance(book):
    page = book.ListAccounts(order=RISK)
    assert [each.id for each in page.accounts] == ["al", "bob", "ann", "cy"]
    counts = page.account_count, page.accounts_needing_margin, page.accounts_below_maintenance
    assert counts == (4, 3, 1)


def test_a_moving_mark_neither_repeats_an_account_nor_skips_one(book, store):
    first = book.ListAccounts(order=RISK, page_size=2)
    book.mark("70")
    rest = book.ListAccounts(order=RISK, page_token=first.next_page_token)
    assert [each.id for each in (*first.accounts, *rest.accounts)] == ["al", "bob", "ann", "cy"]
    assert rest.ranked_at_sequence == first.sequence < rest.sequence
    assert risk_list(book) == ["al", "ann", "bob", "cy"]
    with open_venue(**store) as other:
        anew = other.ListAccounts(order=RISK, page_token=first.next_page_token)
        assert anew.ranked_at_sequence == rest.sequence


def test_accounts_are_found_by_the_start_of_their_id(book):
    found = all_pages(book.ListAccounts, "accounts", id_prefix="a", page_size=1)
    assert [each.id for each in found] == ["al", "ann"]
    assert risk_list(book, id_prefix="an") == ["ann"]
    assert book.ListAccounts(id_prefix="A").account_count == 0


def test_a_bad_list_request_names_its_field(book):
    token = book.ListAccounts(page_size=1).next_page_token
    book.asset("EUR")
    assert not book.ListAccounts(order=RISK, asset_id="EUR").accounts
    for field, request in (
        ("asset_id", {"order": RISK}),
        ("asset_id", {"asset_id": "GBP"}),
        ("order", {"order": 9}),
        ("id_prefix", {"id_prefix": "a" * 5_000}),
        ("page_token", {"page_token": "é"}),
        ("page_token", {"page_token": token, "id_prefix": "a"}),
    ):
        assert refusal_of(book.ListAccounts, **request).message.startswith(f"{field}:")


def test_an_account_shows_what_schemes_hold_and_a_round_draws_on_exactly_that(book):
    book.deposit("venue", "1000")
    schedule = {"venue_account_id": "venue", "fee_rate": "0.01"}
    schedule |= {"max_entitlement": "0.5", "insurance_entitlement": "0.5"}
    book.SetMinoritySchedule(instrument_id="BTC", schedule=schedule)
    book.PlaceOrder(instrument_id="BTC", order_id="o", account_id="ann", notional="700")
    (funds,) = book.GetAccount(account_id="ann", include_funds=True).funds
    assert (funds.held, funds.owned, funds.withdrawable) == ("7.00", "30.00", "13.00")
    with book.refusing("FAILED_PRECONDITION", "INSUFFICIENT_MARGIN"):
        book.deposit("ann", "-13.01")
    book.deposit("ann", "-13")
    for _ in range(2):
        charged = book.charged(book.round(rate("0.1", "100")))
    # She owned 17.00 and was charged 20.00.
    assert charged["ann"].shortfall == "3.00"


def test_a_bond_is_owned_and_its_orders_margin_is_reserved(usd):
    usd.instrument()
    usd.deposit("lp", "1000")
    usd.SetLiquidityProgram(instrument_id="BTC", program={"stake_to_volume": "1"})
    orders = [{"reference": "PEG_REFERENCE_MID", "offset": "1", "proportion": 1}]
    usd.CommitLiquidity(
        instrument_id="BTC", account_id="lp", stake="200", fee_bid="0", buys=orders, sells=orders
    )
    (funds,) = usd.GetAccount(account_id="lp", include_funds=True).funds
    assert (usd.balance("lp"), funds.held, funds.owned) == ("800.00", "200.00", "1000.00")
    usd.deposit("lp", f"-{funds.withdrawable}")
    with usd.refusing("FAILED_PRECONDITION", "INSUFFICIENT_MARGIN"):
        usd.deposit("lp", "-0.01")
    assert usd.balance("lp") == funds.reserved
