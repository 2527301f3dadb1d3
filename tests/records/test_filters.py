"""Records by account, time and kind are exactly those that a scan of them all would give."""

from datetime import UTC, timedelta
from random import Random

import pytest

from tests.reports.books import day, on, statement
from tests.support.books import CHARGE, load_crowd
from tests.support.rig import refusal_of
from tests.support.venue import open_venue

ACCOUNTS = ("a0", "a57", "quiet", "system:insurance")


@pytest.fixture
def history(venue, monkeypatch):
    """Thirty writes an hour apart, large and small, over many pages of the index."""
    for name, value in (("PAGE_PIECES", 5), ("SHORT_SPAN", 0), ("_PAGES_AT_ONCE", 2)):
        monkeypatch.setattr(f"posfee_engine.records.account_index.{name}", value)
    monkeypatch.setattr("posfee_engine.records.account_index._SMALL_PIECE_RECORDS", 50)
    monkeypatch.setattr("posfee_engine.store.account_index._PAIRS_PER_BUCKET", 16)
    on(venue, day(1))
    load_crowd(venue)
    random = Random(1)
    for hour in range(1, 31):
        on(venue, day(1) + timedelta(hours=hour))
        if hour % 4:
            venue.deposit(random.choice(ACCOUNTS[:2]) if hour % 13 else "quiet", "1")
        else:
            venue.round(CHARGE)
    return venue


def assert_indexed_as_scanned(venue, after=0):
    everything = venue.records(after_sequence=after)
    for account in ACCOUNTS:
        own = [each for each in everything if each.account_id == account]
        assert own
        assert venue.records(account_id=account, after_sequence=after) == own
        assert venue.records(account_id=account, after_sequence=own[0].sequence) == own[1:]
        lines = [each.sequence for each in statement(venue, account, page_size=4)]
        assert lines[: len(own)] == [each.sequence for each in reversed(own)]


def test_an_accounts_records_are_whole_on_any_gateway_and_after_archiving(history, store, tmp_path):
    assert_indexed_as_scanned(history)
    with open_venue(**store, archive_dir=tmp_path / "archive") as other:
        other.round(CHARGE)
        other.deposit("quiet", "1")
        assert_indexed_as_scanned(other)
    history.ArchiveRecords(before_time=day(1) + timedelta(hours=10))
    assert_indexed_as_scanned(history, history.GetStorageStatus().archived_through)
    assert refusal_of(history.StreamRecords, account_id="quiet").reason == "RECORDS_ARCHIVED"


@pytest.mark.parametrize("lost", ["account_index", "account_index:pages"])
def test_a_lost_index_loses_no_record(history, lost):
    history.records(account_id="quiet")
    journal = history.gateway.engine.journal
    with journal.connection.use() as redis:
        assert redis.delete(journal.keys.named(lost))
    assert_indexed_as_scanned(history)


def test_a_quiet_account_reads_nothing_of_the_others_rounds(history, monkeypatch):
    history.records(account_id="quiet")
    journal, fetched = history.gateway.engine.journal, []
    fetch = journal.fetch
    monkeypatch.setattr(journal, "fetch", lambda chunk: fetched.append(chunk) or fetch(chunk))
    assert len(history.records(account_id="quiet")) == len(statement(history, "quiet")) == 2
    assert fetched == []
    assert history.records(account_id="a0")
    assert fetched


def test_a_period_includes_its_start_and_not_its_end(history):
    everything, random = history.records(), Random(2)
    for _ in range(12):
        halves = sorted(random.sample(range(-2, 64), 2))
        since, until = (day(1) + timedelta(minutes=30 * each) for each in halves)
        within = [each for each in everything if since <= each.time.ToDatetime(UTC) < until]
        assert history.records(since=since, until=until) == within
        fees = [each for each in within if each.account_id == "a0" and each.position_fee.amount]
        filters = {"account_id": "a0", "kinds": ["position_fee"]}
        assert history.records(since=since, until=until, **filters) == fees


def test_a_period_that_reaches_into_the_archive_is_refused(history):
    cut = day(1) + timedelta(hours=10)
    later = history.records(since=cut)
    history.ArchiveRecords(before_time=cut)
    assert history.records(since=cut) == later
    earlier = cut - timedelta(hours=1)
    assert refusal_of(history.StreamRecords, since=earlier).reason == "RECORDS_ARCHIVED"


def test_a_follower_ends_once_the_ledger_has_passed_its_period(usd):
    on(usd, day(1))
    stream = usd.StreamRecords(follow=True, account_id="ann", until=day(2))
    usd.deposit("ann", "1")
    on(usd, day(2))
    usd.deposit("ann", "2")
    assert [each.balance_change for reply in stream for each in reply.records] == ["1.00"]
    assert "kinds[0]" in refusal_of(usd.StreamRecords, kinds=["fees"]).message
