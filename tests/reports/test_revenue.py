"""What the venue earned."""

import shutil
from datetime import timedelta

import pytest

from posfee.v1.reports_pb2 import Scheme
from tests.reports.books import (
    assert_revenue_reconciles,
    day,
    load_days,
    on,
    revenue,
    statements,
)
from tests.support.rig import refusal_of
from tests.support.venue import open_venue, rate


def table(rows):
    return [
        " ".join(
            [
                f"{row.start_time.ToDatetime():%m-%d}",
                row.instrument_id or "-",
                Scheme.Name(row.scheme).removeprefix("SCHEME_"),
                row.account_id or "-",
                *(row.fees, row.rebates, row.insurance_paid, row.reversals, row.net),
            ]
        )
        for row in rows
    ]


def test_each_day_shows_fees_rebates_what_insurance_paid_and_reversals(days):
    assert table(revenue(days)) == [
        "01-29 BTC TRADE_FEE - 1.00 1.00 0.00 0.00 0.00",
        "01-29 BTC TRADE_FEE system:treasury 2.00 0.00 0.00 0.00 2.00",
        "01-30 BTC POSITION_FEE house 30.00 0.00 0.00 0.00 30.00",
        "01-30 BTC POSITION_FEE system:insurance 0.00 0.00 4.00 0.00 -4.00",
        "01-30 ETH POSITION_FEE house 1.00 0.00 0.00 0.00 1.00",
        "01-31 BTC FUNDING - 1.00 1.00 0.00 0.00 0.00",
        "01-31 BTC FUNDING house 1.00 0.00 0.00 0.00 1.00",
        "01-31 ETH POSITION_FEE house 0.00 1.00 0.00 0.00 -1.00",
        "02-01 BTC POSITION_FEE house 0.00 0.00 0.00 -29.70 -29.70",
        "02-01 BTC POSITION_FEE system:insurance 0.00 0.00 0.00 4.00 4.00",
        "02-01 ETH POSITION_FEE house 0.00 0.00 0.00 -1.00 -1.00",
    ]


def test_it_reconciles_with_the_receiving_accounts_statements(days):
    assert_revenue_reconciles(revenue(days), statements(days))


def test_a_corrected_funding_round_reconciles_with_its_rounding(usd):
    usd.instrument()
    for account, size in (("a", 1), ("b", 1), ("c", 1), ("d", -2), ("house", 0)):
        usd.deposit(account, "100")
        if size:
            usd.hold(account, size)
    usd.funding(rate("0.00014", "100"), round_id="wrong", counterparty_account_id="house")
    usd.ReverseRound(round_id="wrong", reversal_id="right", charges=[rate("-0.00026", "100")])
    rows = revenue(usd)
    assert {row.account_id for row in rows} == {"", "house", "system:rounding"}
    assert_revenue_reconciles(rows, statements(usd))


def test_months_filters_and_totals(days):
    months = days.GetRevenue(period="REVENUE_PERIOD_MONTH")
    assert table(months.rows) == [
        "01-01 - UNSPECIFIED - 36.00 3.00 4.00 0.00 29.00",
        "02-01 - UNSPECIFIED - 0.00 0.00 0.00 -26.70 -26.70",
    ]
    assert [(each.asset_id, each.net) for each in months.totals] == [("USD", "2.30")]
    for filters, net in (
        ({"since": day(30), "until": day(31)}, "27.00"),
        ({"instrument_id": "ETH"}, "-1.00"),
        ({"scheme": "SCHEME_TRADE_FEE", "asset_id": "USD"}, "2.00"),
    ):
        assert days.GetRevenue(**filters).totals[0].net == net
    assert not days.GetRevenue(until=day(29)).rows


def test_later_pages_agree_with_the_first_though_rounds_run_between(venue):
    whole = revenue(load_days(venue))
    assert revenue(venue, page_size=2) == whole
    first = venue.GetRevenue(page_size=3)
    venue.round(rate("0.001", "100"))
    second = venue.GetRevenue(page_token=first.next_page_token)
    assert (second.sequence, second.totals) == (first.sequence, first.totals)
    assert [row.net for row in second.rows] == ["-26.70"]
    assert venue.GetRevenue().totals != first.totals


@pytest.mark.parametrize(
    ("request_", "code", "field"),
    [
        ({"since": day(1) + timedelta(hours=1)}, "INVALID_ARGUMENT", "since"),
        ({"since": day(2), "until": day(2)}, "INVALID_ARGUMENT", "until"),
        ({"split_by": [0]}, "INVALID_ARGUMENT", "split_by"),
        ({"scheme": 99}, "INVALID_ARGUMENT", "scheme"),
        ({"page_size": -1}, "INVALID_ARGUMENT", "page_size"),
        ({"page_token": "x"}, "INVALID_ARGUMENT", "page_token"),
        ({"asset_id": "EUR"}, "NOT_FOUND", "asset_id"),
        ({"instrument_id": "SOL"}, "NOT_FOUND", "instrument_id"),
    ],
)
def test_a_bad_request_names_its_field(days, request_, code, field):
    refusal = refusal_of(days.GetRevenue, **request_)
    assert (refusal.code, refusal.message.partition(":")[0]) == (code, field)


def test_two_gateways_count_each_entry_once(venue, store, monkeypatch):
    monkeypatch.setattr("posfee_engine.reports.revenue.STORE_AFTER_RECORDS", 7)
    load_days(venue)
    with open_venue(**store) as other:
        for turn in range(1, 9):
            (venue, other)[turn % 2].round(rate("0.001", "100"))
            total = (venue, other)[turn % 3 % 2].GetRevenue().totals[0]
            # Three positions of ten pay 1.00 each.
            assert total.net == f"{2 + 3 * turn}.30"


def test_archived_history_is_included_or_refused_and_never_left_out(venue, store, tmp_path, days):
    whole = revenue(days)
    load_days(venue).ArchiveRecords(before_time=day(31))
    journal = venue.gateway.engine.journal

    def forget_sums():
        with journal.connection.use() as redis:
            redis.delete(journal.keys.named("revenue"))

    venue.gateway.__exit__()
    with open_venue(**store) as without_archive:
        journal = without_archive.gateway.engine.journal
        forget_sums()
        assert refusal_of(without_archive.GetRevenue).reason == "RECORDS_ARCHIVED"
        assert revenue(without_archive, since=day(31)) == whole[5:]
        with open_venue(**store, archive_dir=tmp_path / "archive") as with_archive:
            assert revenue(with_archive) == whole


def test_the_sums_outlive_the_archives_files(venue, store, tmp_path, days, monkeypatch):
    monkeypatch.setattr("posfee_engine.reports.revenue.STORE_AFTER_RECORDS", 1)
    revenue(load_days(venue))
    on(venue, day(2, month=2))
    venue.ArchiveRecords(before_time=day(1, month=2))
    shutil.rmtree(tmp_path / "archive")
    with open_venue(**store) as other:
        assert revenue(other) == revenue(days)
