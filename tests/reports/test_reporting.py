"""What gateways keep in Redis for reports is made in the background, and never trusted blindly."""

from tests.reports.books import day, load_days, revenue, statement
from tests.support.books import CHARGE, load_crowd
from tests.support.rig import code_of, eventually
from tests.support.venue import new_id, open_venue

KEPT = ("revenue", "account_index", "account_index:pages")


def test_a_gateway_with_no_archive_reports_what_another_has_counted(venue, store, days):
    load_days(venue).ArchiveRecords(before_time=day(31))
    with open_venue(**store) as without_archive:
        eventually(lambda: code_of(without_archive.GetRevenue) == "OK", pause=0.2)
        assert revenue(without_archive) == revenue(days)


def test_what_was_kept_for_another_history_is_made_again(venue, store, monkeypatch):
    monkeypatch.setattr("posfee_engine.reports.revenue.STORE_AFTER_RECORDS", 1)
    monkeypatch.setattr("posfee_engine.records.account_index.PAGE_PIECES", 1)
    load_crowd(venue).round(CHARGE)
    assert (len(revenue(venue)), len(statement(venue, "a1"))) == (1, 3)

    elsewhere = store | {"ledger": new_id()}
    with open_venue(**elsewhere) as other:
        load_days(other)
        for _ in range(15):
            other.AdjustBalances(
                adjustments=[{"account_id": "ann", "asset_id": "USD", "amount": "1"}] * 20
            )
        expected = revenue(other), statement(other, "bob")
        keys = other.gateway.engine.journal.keys
    journal = venue.gateway.engine.journal
    with journal.connection.use() as redis:
        for name in KEPT:
            assert redis.copy(journal.keys.named(name), keys.named(name), replace=True)
    with open_venue(**elsewhere) as restarted:
        assert (revenue(restarted), statement(restarted, "bob")) == expected
