"""The pages that only read."""

from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest

from posfee_gateway.console.listener import Console
from posfee_gateway.console.settings import Settings
from posfee_gateway.console.visit import PAGE_ROWS
from tests.console.visitor import MeteredClient, Visitor
from tests.support.venue import rate

ODD_IDS = ('<img src=x onerror="1">', "a/b?c#d%2F&e", "..", "x/../y", "é 漢", "a\\b+c;d")


@pytest.mark.parametrize(
    ("path", "says"),
    [
        ("/", "This ledger is empty"),
        ("/rounds", "No rounds yet"),
        ("/new-round", "There is no instrument to charge"),
        ("/risk", "No accounts yet"),
        ("/schedules", "No schedules"),
        ("/search?q=ann", "Nothing was found"),
    ],
)
def test_an_empty_ledger_says_what_would_be_there(web, path, says):
    page = web.get(path)
    assert page.status == 200
    assert says in page.text


def test_an_address_that_leads_nowhere_is_a_page_that_says_why(book, web):
    for path, status in (
        ("/nowhere", 404),
        ("/rounds/none", 404),
        ("/accounts/nobody", 404),
        ("/trades/none", 404),
        ("/?asset=EUR", 404),
        ("/accounts/", 400),
        ("/accounts/%00", 400),
        ("/accounts/" + "a" * 5_000, 400),
        ("/rounds?page=made-up", 400),
        ("/rounds?from=yesterday", 400),
        ("/rounds?from=2026-02-01&to=2026-01-01", 400),
    ):
        page = web.get(path)
        assert (path, page.status, "h1" in page.tags) == (path, status, True)


def test_the_overview_sums_revenue_and_names_what_needs_attention(book, web):
    assert "no mark is stale" in web.get("/").text
    book.deposit("house", "0.01")
    book.round(rate("0.01", "100"), beneficiary_account_id="house")
    book.instrument("ETH", mark="", max_mark_age={"seconds": 60})
    hours_ago = datetime.now(UTC) - timedelta(hours=3, minutes=1)
    book.SetMarkPrices(prices=[{"instrument_id": "ETH", "price": "5", "time": hours_ago}])
    for period, path in (("30 days", "/"), ("12 months", "/?by=month")):
        text = web.get(path).text
        assert f"Net revenue, {period} 21.00 USD" in text
    assert "The insurance fund is below zero, at -4.00 USD" in text
    assert "The mark of ETH is 3 hours old, so a round on it would be refused" in text


def test_an_account_shows_its_margin_and_explains_each_charge(book, web):
    book.round(rate("0.001", "100"), round_id="fee-1")
    book.mark("90")
    page = web.get("/accounts/ann")
    assert "999.00 USD -100.00 USD 899.00 USD 9.00 USD 9.00 USD 9,988.8%" in page.text
    assert "BTC Long 10 100 90 -100.00 USD" in page.text
    assert "Position fee on BTC: long 10" in page.text
    assert page.links["fee-1"] == "/rounds/fee-1"
    assert "No lines" in web.get("/accounts/ann?to=2020-01-01").text


def test_an_amount_keeps_every_digit(venue, web):
    venue.asset("ETH", 18)
    venue.deposit("whale", "123456789012.000000000000000001", "ETH")
    assert "123,456,789,012.000000000000000001 ETH" in web.get("/accounts/whale").text


def test_accounts_at_risk_come_with_the_least_cover_first(book, web):
    page = web.get("/risk")
    assert [name for name in page.links if name in ("ann", "bob", "cy")] == ["cy", "ann", "bob"]
    assert "1 account is below maintenance margin in USD" in page.text
    assert "cy Below maintenance 60.0% 6.00 USD 10.00 USD" in page.text


def test_a_long_list_goes_on_page_by_page_with_its_filter(usd, web):
    names = [f"acct-{number:03}" for number in range(PAGE_ROWS + 5)]
    rows = [{"account_id": name, "asset_id": "USD", "amount": "1"} for name in (*names, "zoe")]
    usd.AdjustBalances(adjustments=rows)
    first = web.get("/accounts?prefix=acct")
    second = web.get(first.links["Next page"])
    assert [name for page in (first, second) for name in page.links if "acct" in name] == names
    assert not {"zoe", "Next page"} & set(second.links)


def test_a_schedule_shows_its_terms_and_next_slot(book, web):
    terms = {"simple_rate": {"rate": "0.0001", "use_mark_price": True}}
    schedule = {"id": "yearly", "cron": "0 0 1 1 *", "all_instruments": terms}
    book.SetRoundSchedule(schedule=schedule | {"max_liquidated_accounts": 0})
    next_slot = f"{datetime.now(UTC).year + 1}-01-01 00:00:00"
    text = web.get("/schedules").text
    assert f"Next slot {next_slot}" in text
    assert "May liquidate Nobody" in text
    assert "Every instrument 0.01% at the mark" in text
    assert next_slot in web.get("/").text


def test_search_finds_accounts_rounds_and_trades(book, web):
    book.round(rate("0.001", "100"), round_id="annual-fee")
    book.trade("ann", "bob", 2, "101", trade_id="t-1")
    assert {"ann", "annual-fee"} <= set(web.get("/search?q=an").links)
    assert web.get("/search?q=+bob+").path == "/accounts/bob"
    assert web.get("/search?q=annual-fee").path == "/rounds/annual-fee"
    assert "ann Bought 202.00 USD" in web.get("/search?q=t-1").text
    assert "Nothing was found" in web.get("/search?q=%00").text


def test_an_id_or_a_memo_stays_text_in_every_page_and_link(usd, web):
    for name in ODD_IDS:
        usd.asset(name)
        usd.instrument(name, asset=name)
        deposit = {"account_id": name, "asset_id": name, "amount": "100", "memo": "<script>"}
        usd.AdjustBalances(adjustments=[deposit])
        usd.hold(name, 1, instrument=name)
        usd.round(rate("0.01", "100", name), round_id=name)
    accounts, rounds = web.get("/accounts"), web.get("/rounds")
    for name in ODD_IDS:
        account, its_round = web.get(accounts.links[name]), web.get(rounds.links[name])
        assert f"Account {name} Balances" in account.text
        assert "<script>" in account.text
        assert f"Round {name} Download" in its_round.text
        overview = web.get("/?" + urlencode({"asset": name}))
        assert f"Net revenue, 30 days 1.00 {name}" in overview.text
        for page in (account, its_round, overview, web.get("/new-round")):
            assert "<img src=x" not in page.body
            assert "script" not in page.tags


def test_no_page_reads_more_as_the_book_grows(book):
    def grow(numbers):
        """Each newcomer is too poor for the round, so the fund's statement grows too."""
        names = [f"acct-{number:04}" for number in numbers]
        held = {"instrument_id": "BTC", "size": 1, "entry_price": "100"}
        book.SetPositions(positions=[{"account_id": name, **held} for name in names])
        return book.round(rate("0.0001", "100")).round_id

    def bytes_read(round_id):
        paths = ("/", "/rounds", "/accounts", "/risk", "/search?q=acct", "/new-round")
        paths += ("/accounts/system:insurance", f"/rounds/{round_id}?account=system:insurance")
        client.sizes.clear()
        assert {Visitor(console.url).get(path).status for path in paths} == {200}
        return sum(client.sizes)

    with MeteredClient(book.gateway.target) as client, Console(Settings(port=0), client) as console:
        small = bytes_read(grow(range(200)))
        assert bytes_read(grow(range(200, 5_000))) < 1.5 * small


def test_the_risk_list_warns_of_positions_that_have_no_mark(book, web):
    book.instrument("ETH", mark="")
    assert "no mark" not in web.get("/risk").text
    book.hold("a0", 1, instrument="ETH")
    assert "counts no profit or loss on ETH" in web.get("/risk").text
