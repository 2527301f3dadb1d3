"""Why was I charged this?"""

from datetime import timedelta

import pyarrow.parquet as pq
import pytest
from google.protobuf.json_format import MessageToDict

from tests.reports.books import (
    assert_balances_run_from_zero,
    assert_exported_alike,
    day,
    load_days,
    on,
    statement,
    statements,
)
from tests.support.books import CHARGE, load_crowd
from tests.support.rig import eventually, refusal_of
from tests.support.venue import open_venue, rate


def told(lines):
    return [(line.balance, line.text) for line in reversed(lines)]


def test_each_line_says_what_happened(days):
    assert told(statement(days, "bob")) == [
        ("1000.00", "Deposit of 1000.00."),
        ("1000.00", "Sold 10 BTC at 100."),
        ("1001.00", "Maker fee on BTC: received 1.00 from ann."),
        ("1001.00", "Position on ETH set to long 4 at 100."),
        (
            "991.00",
            "Position fee on BTC: short 10 at a rate of 0.01 on a price of 100. "
            "Paid 10.00 from the balance.",
        ),
        (
            "990.00",
            "Position fee on ETH: long 4 at 0.5 for each 2 contracts. Paid 1.00 from the balance.",
        ),
        ("991.00", "Funding on BTC: short 10 at a rate of 0.001 on a price of 100. Received 1.00."),
        ("992.00", "Position rebate on ETH: long 4 at -0.25 a contract. Received 1.00."),
        (
            "1002.00",
            "Round fee undone on BTC: short 10 at a rate of 0.01 on a price of 100. "
            "Gave back 10.00.",
        ),
        ("1003.00", "Round fee undone on ETH: long 4 at 0.5 for each 2 contracts. Gave back 1.00."),
        (
            "1002.90",
            "Corrected position fee on BTC: short 10 at a rate of 0.0001 on a price of 100. "
            "Paid 0.10 from the balance.",
        ),
        ("1042.90", "Sold 4 ETH at 110, at the final settlement. Profit of 40.00."),
    ]


def test_a_liquidation_and_its_reversal_say_what_the_fund_paid(days):
    assert [text.partition(". ")[2] or text for _, text in told(statement(days, "cy"))[2:7]] == [
        "Paid 6.00 from the balance. The insurance fund paid 4.00.",
        "The insurance fund paid the 4.00 that the account could not.",
        "Sold 10 BTC at 100, in a liquidation.",
        "Liquidated: 1 position and equity of 0.00 passed to the insurance fund.",
        "Gave back 6.00. The insurance fund got back the 4.00 that it had paid.",
    ]


def test_a_line_has_its_memo_its_trade_and_the_round_that_it_undid(days):
    lines = statement(days, "ann")
    goodwill, corrected = lines[:2]
    assert (goodwill.memo, goodwill.write_id) == ("Goodwill, ticket 812", "sorry")
    assert goodwill.text == "Transfer: received 5.00 from house."
    assert (corrected.round_id, corrected.reversed_round_id) == ("undo", "fee")
    assert [line.text for line in lines if line.trade_id == "t-1"] == [
        "Trade fee of 3.00 on BTC: maker 1.00, treasury 2.00.",
        "Bought 10 BTC at 100.",
    ]


def test_a_charge_has_its_round_rate_price_size_sources_and_who_ran_it(secured):
    admin = secured.client("admin")
    admin.asset()
    admin.instrument(mark="200")
    admin.deposit("ann", "6")
    admin.hold("ann", 10)
    admin.round(rate("0.01", "100"), round_id="fee")
    lines = statement(secured.client("reader"), "ann")
    (line,) = (each for each in lines if each.kind == "position_fee")
    shown = MessageToDict(line, preserving_proto_field_name=True)
    del shown["sequence"], shown["time"]
    assert shown == {
        "kind": "position_fee",
        "text": "Position fee on BTC: long 10 at a rate of 0.01 on a price of 100. "
        "Paid 6.00 from the balance and 4.00 from the position's profit.",
        "asset_id": "USD",
        "balance_change": "-6.00",
        "balance": "0.00",
        "round_id": "fee",
        "write_id": "fee",
        "actor": "the-admin",
        "instrument_id": "BTC",
        "size": "10",
        "price": "100",
        "rate": "0.01",
        "amount": "10.00",
        "from_balance": "6.00",
        "from_unrealized_pnl": "4.00",
        "from_other_instruments": "0.00",
        "from_bond": "0.00",
        "shortfall": "0.00",
    }


def test_every_accounts_lines_are_its_records_whatever_the_page_size(days):
    for account, lines in statements(days).items():
        own = [each.sequence for each in days.records(account_id=account) if each.asset_id]
        assert [line.sequence for line in lines] == own[::-1]
        assert_balances_run_from_zero(lines)
    for size in (1, 3, 4):
        assert statement(days, "bob", page_size=size) == statement(days, "bob")


def test_a_period_keeps_the_balances_of_its_time(days):
    lines = statement(days, "bob", since=day(30), until=day(1, month=2), page_size=3)
    assert [line.balance for line in lines] == ["992.00", "991.00", "990.00", "991.00"]
    assert statement(days, "bob", until=day(29)) == []


def test_writes_between_pages_and_other_assets_change_no_line(usd):
    usd.asset("EUR", 4)
    for amount in "123":
        usd.deposit("ann", amount)
        usd.deposit("ann", amount, "EUR")
    first = usd.GetStatement(account_id="ann", asset_id="EUR", page_size=1)
    usd.deposit("ann", "9", "EUR")
    rest = usd.GetStatement(account_id="ann", asset_id="EUR", page_token=first.next_page_token)
    assert [line.balance for line in (*first.lines, *rest.lines)] == ["6.0000", "3.0000", "1.0000"]
    refusal = refusal_of(usd.GetStatement, account_id="ann", page_token=first.next_page_token)
    assert "other filters" in refusal.message


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        ({"account_id": "nobody"}, "ACCOUNT_NOT_FOUND"),
        ({"account_id": "ann", "asset_id": "EUR"}, "ASSET_NOT_FOUND"),
    ],
)
def test_an_unknown_name_is_refused(days, request_, reason):
    assert refusal_of(days.GetStatement, **request_).reason == reason


def test_archived_lines_read_the_same_or_are_refused(venue, store):
    before = statements(load_days(venue))
    for time in (day(30), day(31)):
        venue.ArchiveRecords(before_time=time)
    assert statements(venue) == before
    assert statement(venue, "bob", page_size=5) == before["bob"]
    assert statement(venue, "bob", since=day(30), until=day(31)) == before["bob"][6:8]
    with open_venue(**store) as without_archive:
        assert statement(without_archive, "bob", since=day(31)) == before["bob"][:6]
        page = without_archive.GetStatement(account_id="bob")
        assert list(page.lines) == before["bob"][:6]
        rest = {"account_id": "bob", "page_token": page.next_page_token}
        assert refusal_of(without_archive.GetStatement, **rest).reason == "RECORDS_ARCHIVED"


def test_a_page_reads_only_the_rounds_that_it_shows(venue, monkeypatch):
    load_crowd(venue)
    for _ in range(12):
        venue.round(CHARGE)
    assert len(statement(venue, "a7")) == 14
    journal, fetched = venue.gateway.engine.journal, []
    fetch = journal.fetch
    monkeypatch.setattr(journal, "fetch", lambda chunk: fetched.append(chunk) or fetch(chunk))
    page = venue.GetStatement(account_id="a7", page_size=2)
    assert [line.balance for line in page.lines] == ["88.00", "89.00"]
    # One more shows that there is a next page.
    assert len(fetched) == 3


def test_an_export_explains_each_line_alike_from_redis_and_the_archive(cli, venue, tmp_path):
    lines = statements(load_days(venue))
    venue.ArchiveRecords(before_time=day(31))
    for account in ("ann", "bob", "cy", "house"):
        assert_exported_alike(venue, account, lines[account], tmp_path / "archive")
    cli("export statement bob bob.parquet --since 2100-01-31 --archive-dir archive")
    rows = pq.read_table("bob.parquet").to_pylist()
    assert [(row["rate"], row["cost"]) for row in rows[1:3]] == [("0.001", None), (None, "-0.25")]


def test_a_scheduled_rounds_line_names_its_schedule(usd):
    on(usd, day(1) - timedelta(minutes=1))
    usd.instrument()
    usd.deposit("ann", "100")
    usd.hold("ann", 1)
    at_mark = {"instrument_id": "BTC", "simple_rate": {"rate": "0.01", "use_mark_price": True}}
    usd.SetRoundSchedule(schedule={"id": "hourly", "cron": "0 * * * *", "charges": [at_mark]})
    usd.mark("120")
    on(usd, day(1))
    eventually(lambda: usd.ListRounds().rounds)
    line = statement(usd, "ann")[0]
    assert (line.actor, line.price, line.amount) == ("schedule:hourly", "120", "1.20")


def test_an_archived_page_reads_only_the_row_groups_near_its_lines(venue, monkeypatch):
    monkeypatch.setattr("posfee_engine.maintenance.account_index.GROUP_ROWS", 50)
    monkeypatch.setattr("posfee_engine.reports.history._FIRST_ARCHIVED_WINDOW", 70)
    load_crowd(venue)
    for _ in range(20):
        last = venue.round(CHARGE).last_sequence
    before = statement(venue, "a7")
    venue.ArchiveRecords(through_sequence=last)
    assert statement(venue, "a7", page_size=3) == before
    read, groups = pq.ParquetFile.read_row_group, []

    def counting(file, group, *columns, **options):
        groups.extend([group] if "from_bond" in file.schema.names else [])
        return read(file, group, *columns, **options)

    monkeypatch.setattr(pq.ParquetFile, "read_row_group", counting)
    assert list(venue.GetStatement(account_id="a7", page_size=2).lines) == before[:2]
    assert 3 <= len(groups) <= 5
