"""A round and its reversal, from the form to the ledger."""

import csv
import time
from concurrent.futures import ThreadPoolExecutor

from posfee_gateway.console.confirmation import MAX_PREVIEW_SECONDS
from tests.console.visitor import Visitor, running_console
from tests.support.proxy import Proxy
from tests.support.rig import eventually
from tests.support.venue import rate

RUN, REVERSE = "/new-round/run", "/reversal/run"


def preview(web, typed):
    return web.submit(web.get("/new-round"), "/new-round/preview", {"round_id": "fee-1", **typed})


def preview_reversal(web, typed=()):
    form = web.get(web.get("/rounds/fee-1").links["Reverse this round"])
    return web.submit(form, "/reversal/preview", typed)


def test_a_preview_is_exact_names_who_would_be_liquidated_and_charges_nothing(book, web):
    page = preview(web, {"rate": "1%"})
    assert "Charged to holders 25.00 USD From balances 21.00 USD" in page.text
    assert "From the insurance fund 4.00 USD" in page.text
    assert "Who would be liquidated 1 cy" in page.text
    assert book.balance("ann") == "1000.00"


def test_many_clicks_and_a_later_reload_charge_once(book, web):
    page = preview(web, {"rate": "1%"})
    with ThreadPoolExecutor(4) as clicks:
        results = list(clicks.map(lambda _: web.submit(page, RUN), range(4)))
    results.append(web.submit(page, RUN, {"previewed_at": "0"}))
    assert ["It ran once, as previewed" in each.text for each in results] == [True] * 5
    assert book.balance("ann") == "990.00"


def test_a_lost_answer_is_called_doubtful_and_a_reload_settles_it(book):
    port = int(book.gateway.target.rpartition(":")[2])
    with Proxy(port) as proxy, running_console(proxy.address) as console:
        web = Visitor(console.url)
        page = preview(web, {"rate": "1%"})
        trap = proxy.hold_reply(lambda data: b"fee-1" in data)
        with ThreadPoolExecutor(1) as browser:
            click = browser.submit(web.submit, page, RUN)
            eventually(lambda: book.balance("ann") == "990.00")
            trap.drop()
        assert "it may have run" in click.result().text
        eventually(lambda: "It ran once, as previewed" in web.submit(page, RUN).text)
    assert book.balance("ann") == "990.00"


def test_a_round_runs_at_the_previewed_price_though_the_mark_has_moved(book, web):
    page = preview(web, {"rate": "10bp"})
    book.mark("101")
    assert "0.1% at 100" in web.submit(page, RUN).text
    assert book.balance("ann") == "999.00"


def test_a_round_that_would_now_liquidate_more_is_previewed_again(book, web):
    page = preview(web, {"rate": "1%"})
    book.deposit("dee", "1")
    book.hold("dee", 10)
    again = web.submit(page, RUN)
    assert "TOO_MANY_LIQUIDATIONS" in again.text
    assert "Who would be liquidated 2 cy dee" in again.text
    assert book.balance("ann") == "1000.00"
    assert {"cy", "dee"} <= set(web.submit(again, RUN).links)
    assert book.balance("ann") == "990.00"


def test_a_round_says_so_when_the_book_moved_after_its_preview(book, web):
    page = preview(web, {"rate": "0.1%"})
    book.hold("ann", 20)
    assert "its figures differ from the preview" in web.submit(page, RUN).text


def test_an_old_preview_runs_nothing(book, web):
    old = {"previewed_at": int(time.time()) - MAX_PREVIEW_SECONDS - 1}
    assert "PREVIEW_EXPIRED" in web.submit(preview(web, {"rate": "1%"}), RUN, old).text
    assert book.balance("ann") == "1000.00"


def test_an_id_that_another_round_took_meanwhile_is_not_reported_as_a_success(book, web):
    page = preview(web, {"rate": "1%"})
    book.round(rate("0.001", "100"), round_id="fee-1")
    refused = web.submit(page, RUN)
    assert refused.status == 409
    assert "A round with this ID has run already" in refused.text
    assert book.balance("ann") == "999.00"


def test_a_preview_warns_of_a_far_price_a_repeat_and_what_is_left_out(book, web):
    book.instrument("ETH")
    book.hold("ann", 1, instrument="ETH")
    book.round(rate("0.0001", "100"))
    text = preview(web, {"rate:BTC": "0.01%", "price:BTC": "1000"}).text
    assert "more than 10% above the mark of BTC" in text
    assert "Another round of this kind charged some of these instruments" in text
    assert "Left out: 1 instrument with open positions ETH" in text


def test_bad_terms_are_explained_and_what_was_typed_is_kept(book, web):
    for typed, problem in (
        ({"rate": "1,5%"}, "The rate: '1,5%' is not a rate"),
        ({"rate": ""}, "Give a rate for every instrument"),
        ({"price:BTC": "100"}, "BTC has a reference price and no rate"),
        ({"rate": "1%", "price:BTC": "-1"}, "BTC, reference price:"),
        ({"rate": "1%", "beneficiary_account_id": "hose"}, "hose"),
    ):
        page = preview(web, typed)
        assert page.status in (400, 404)
        assert problem in page.text
        assert typed.items() <= page.forms["/new-round/preview"].items()


def test_a_rate_for_all_leaves_an_instrument_that_charges_by_the_contract_to_its_cost(book, web):
    book.instrument("OIL", fee_mode="FEE_MODE_COST_PER_CONTRACT")
    book.hold("ann", 30, instrument="OIL")
    web.submit(preview(web, {"rate": "0.1%", "cost:OIL": "0.5", "contracts:OIL": "10"}), RUN)
    assert book.balance("ann") == "997.50"


def test_funding_runs_with_its_counterparty(book, web):
    book.deposit("house", "0.01")
    typed = {"kind": "funding", "rate": "0.1%", "counterparty_account_id": "house"}
    assert "Paid by the counterparty -1.50 USD" in web.submit(preview(web, typed), RUN).text
    assert [book.balance(each) for each in ("ann", "bob")] == ["999.00", "500.50"]


def test_a_reversal_is_previewed_and_gives_the_money_back_once(book, web):
    book.round(rate("0.01", "100"), round_id="fee-1")
    page = preview_reversal(web)
    assert "Back to holders 21.00 USD Back to the insurance fund 4.00 USD" in page.text
    assert book.balance("ann") == "990.00"
    for _ in range(2):
        assert "It ran once, as previewed" in web.submit(page, REVERSE).text
    assert [book.balance(each) for each in ("ann", "cy")] == ["1000.00", "6.00"]
    original = web.get("/rounds/fee-1")
    assert original.links["undo-fee-1"] == "/rounds/undo-fee-1"
    assert "Reverse this round" not in original.links


def test_a_correction_charges_at_the_rounds_own_price(book, web):
    book.round(rate("0.01", "100"), round_id="fee-1")
    book.mark("105")
    web.submit(preview_reversal(web, {"rate": "0.1%"}), REVERSE)
    assert book.balance("ann") == "999.00"


def test_a_round_that_someone_else_reversed_meanwhile_is_not_reversed_again(book, web):
    book.round(rate("0.01", "100"), round_id="fee-1")
    page = preview_reversal(web)
    book.ReverseRound(round_id="fee-1", reversal_id="theirs")
    assert "This round has been reversed already" in web.submit(page, REVERSE).text
    assert book.balance("ann") == "1000.00"


def test_a_rounds_page_shows_one_accounts_charge(book, web):
    book.round(rate("0.001", "100"), round_id="fee-1")
    book.round(rate("0.002", "100"), round_id="fee-2")
    text = web.get("/rounds/fee-1?account=ann").text
    assert "-1.00 USD 999.00 USD" in text
    assert "fee-2" not in text
    assert "ACCOUNT_NOT_FOUND" in web.get("/rounds/fee-1?account=nobody").text


def test_a_download_has_the_rounds_records_and_no_formula(book, web):
    book.deposit("=1+1", "100")
    book.hold("=1+1", 1)
    summary = book.round(rate("0.01", "100"), round_id='fee "1"/é')
    page = web.get(web.get("/rounds").links[summary.round_id])

    def download(name):
        return list(csv.DictReader(web.get(page.links[name]).body.splitlines()))

    assert (
        web.get(page.links["Download records (CSV)"]).headers.get_filename() == "round-fee_1_.csv"
    )
    rows = download("Download records (CSV)")
    sequences = sorted(int(row["sequence"]) for row in rows)
    assert sequences == list(range(summary.first_sequence, summary.last_sequence + 1))
    paid = {row["account_id"]: row["amount"] for row in rows if row["kind"] == "position_fee"}
    assert paid == {"ann": "10.00", "bob": "5.00", "cy": "10.00", "'=1+1": "1.00"}
    assert [row["account_id"] for row in download("Download the liquidations")] == ["cy"]
    assert web.get("/downloads/rounds/fee-2").status == 404


def test_an_archived_round_keeps_its_page_and_a_download_says_where_its_records_are(book, web):
    summary = book.round(rate("0.001", "100"), round_id="fee-1")
    book.ArchiveRecords(through_sequence=summary.last_sequence)
    page = web.get("/rounds/fee-1?account=ann")
    assert "-1.00 USD 999.00 USD" in page.text
    download = web.get(page.links["Download records (CSV)"])
    assert download.status == 400
    assert "RECORDS_ARCHIVED" in download.text
    assert "posfee export records" in download.text
