"""Old records leave Redis for Parquet files, and never before they are safe."""

import time
from datetime import timedelta
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from posfee_engine.engine import utc_now
from posfee_engine.maintenance import retention, segments
from posfee_engine.maintenance.moment import held_moment
from posfee_engine.maintenance.policy import Retention
from posfee_engine.store import archive, holds, pinned_chunks
from posfee_engine.upkeep import tidy
from tests.support.books import CHARGE, HOLDERS, load_crowd, rounds_paid
from tests.support.processes import RedisProcess
from tests.support.rig import ANY_PORT, Scrape, code_of, eventually
from tests.support.venue import open_venue


def archived_fees(folder):
    files = sorted(folder.glob("archive/*/[0-9]*/position_fee.*.parquet"))
    return [row for file in files for row in pq.read_table(file).to_pylist()]


def test_archived_records_are_in_files_and_asking_for_them_says_where(book, tmp_path, redis, keys):
    through, chunks = book.rounds[1].last_sequence, len(redis.keys(keys.chunk("*")))
    done = book.ArchiveRecords(through_sequence=through + 5)

    assert done.archived_through == through
    fees = archived_fees(tmp_path)
    assert [row["round_id"] for row in fees] == ["r1"] * HOLDERS + ["r2"] * HOLDERS
    assert {row["amount"] for row in fees} == {Decimal(1)}
    assert (redis.xlen(keys.journal), len(redis.keys(keys.chunk("*"))) < chunks) == (1, True)
    for query in ({}, {"after_sequence": through - 1}, {"round_id": "r1"}):
        with book.refusing("OUT_OF_RANGE", "RECORDS_ARCHIVED") as refusal:
            book.records(**query)
        assert refusal.metadata == {"archived_through": str(through), "location": done.location}
    assert book.records(after_sequence=through) == book.records(round_id="r3")


def test_the_state_and_round_ids_outlive_every_record(book, store):
    before = book.world()
    book.ArchiveRecords(through_sequence=before[0].sequence)
    with open_venue(**store) as restarted:
        assert restarted.world() == before
        assert restarted.GetRound(round_id="r1").round == book.rounds[0]
        with restarted.refusing("ALREADY_EXISTS", "DUPLICATE_ROUND_ID"):
            restarted.round(CHARGE, round_id="r1")
        restarted.round(CHARGE)
    assert rounds_paid(book) == 4


def test_a_trade_id_is_kept_for_a_week_after_its_records_leave(book):
    book.ArchiveRecords(through_sequence=book.rounds[0].last_sequence)
    assert code_of(book.GetTrade, trade_id="to-a0") == "OUT_OF_RANGE"
    assert code_of(book.trade, "a0", "a1", 1, "100", trade_id="to-a0") == "ALREADY_EXISTS"
    book.gateway.engine.clock = lambda: utc_now() + timedelta(8)
    tidy(book.gateway.engine)
    assert code_of(book.GetTrade, trade_id="to-a0") == "NOT_FOUND"


def test_records_wait_for_a_registered_consumer(book):
    first, _, last = (each.last_sequence for each in book.rounds)
    book.RegisterConsumer(consumer_id="books")
    assert book.ArchiveRecords(through_sequence=last).records == 0
    book.AcknowledgeRecords(consumer_id="books", sequence=first + 1)
    done = book.ArchiveRecords(through_sequence=last)
    assert (done.archived_through, done.waiting_for_consumer_id) == (first, "books")
    assert (
        code_of(book.RegisterConsumer, consumer_id="b", acknowledged_sequence=0) == "OUT_OF_RANGE"
    )
    assert (
        code_of(book.AcknowledgeRecords, consumer_id="books", sequence=last + 1) == "OUT_OF_RANGE"
    )
    book.RemoveConsumer(consumer_id="books")
    assert book.ArchiveRecords(through_sequence=last).archived_through == last


def test_a_consumer_that_registers_during_a_run_keeps_its_records(book, monkeypatch):
    def publish(*arguments, publish=segments.publish):
        publish(*arguments)
        book.RegisterConsumer(consumer_id="late")

    monkeypatch.setattr(segments, "publish", publish)
    with book.refusing("UNAVAILABLE", "ARCHIVE_BUSY"):
        book.ArchiveRecords(through_sequence=book.rounds[0].last_sequence)
    book.assert_books_balance()


@pytest.mark.parametrize(
    ("module", "step"), [(segments, "sync"), (archive, "advance"), (archive, "_sweep_page")]
)
def test_a_run_that_dies_at_any_step_is_finished_by_the_next(
    book, cli, where, tmp_path, monkeypatch, module, step
):
    def die(*_):
        raise OSError("killed")

    through = book.rounds[1].last_sequence
    with monkeypatch.context() as patch:
        patch.setattr(module, step, die)
        assert code_of(book.ArchiveRecords, through_sequence=through) != "OK"
    assert cli.json(f"verify {where}")["ok"]
    assert book.ArchiveRecords(through_sequence=through).archived_through == through
    eventually(lambda: book.GetStorageStatus().entries == 1)
    assert len(archived_fees(tmp_path)) == 2 * HOLDERS
    assert cli.json(f"verify {where}")["archive_segments"] == "1"


def test_a_gateway_with_another_folder_does_not_scatter_the_archive(book, store, tmp_path):
    book.ArchiveRecords(through_sequence=book.rounds[0].last_sequence)
    with (
        open_venue(**store, archive_dir=tmp_path / "unmounted") as other,
        other.refusing("FAILED_PRECONDITION", "ARCHIVE_INCOMPLETE"),
    ):
        other.ArchiveRecords(through_sequence=book.rounds[1].last_sequence)


@pytest.mark.parametrize("limit", [{"retain_records": 150}, {"retain_for": "1s"}])
def test_a_retention_setting_keeps_redis_small(store, tmp_path, limit):
    with open_venue(**store, archive_dir=tmp_path / "archive", **limit) as venue:
        load_crowd(venue)
        for _ in range(10):
            venue.round(CHARGE)
        eventually(lambda: venue.GetStorageStatus().entries <= 2)
        assert rounds_paid(venue) == 10
    assert len(archived_fees(tmp_path)) >= 8 * HOLDERS


def test_archiving_is_the_way_out_of_a_full_redis_under_every_accepted_policy(tmp_path, cli):
    with (
        RedisProcess(tmp_path / "redis") as server,
        open_venue(redis_url=server.url, archive_dir=tmp_path) as venue,
    ):
        load_crowd(venue)
        for kind in ("lru", "lfu", "random", "ttl", ""):
            last = venue.round(CHARGE).last_sequence
            server.client.config_set(
                "maxmemory-policy", f"volatile-{kind}" if kind else "noeviction"
            )
            server.client.config_set("maxmemory", 1)
            with (
                held_moment(venue.gateway.engine.journal),
                venue.refusing("UNAVAILABLE", "LEDGER_HELD"),
            ):
                venue.ArchiveRecords(through_sequence=last)
            assert venue.ArchiveRecords(through_sequence=last).archived_through == last
            assert venue.GetStorageStatus().entries == 0
            server.client.config_set("maxmemory", 0)
        assert cli.json(f"verify --redis-url {server.url}")["archive_segments"] == "5"


def test_what_a_killed_run_staged_is_dropped_and_what_a_finished_one_did_is_kept(
    book, cli, where, redis, keys
):
    journal = book.gateway.engine.journal
    with pinned_chunks.PinnedStaging(journal.connection, keys) as staging:
        staging.stage(memoryview(b"left behind"))
    book.ArchiveRecords(through_sequence=book.rounds[0].last_sequence)
    [abandoned] = staging.chunk_keys
    assert redis.zrange(pinned_chunks.list_key(keys), 0, -1) == [abandoned.encode()]

    redis.zadd(pinned_chunks.list_key(keys), {abandoned: 0})

    eventually(lambda: not redis.exists(abandoned, pinned_chunks.list_key(keys)))
    assert cli.json(f"verify {where}")["ok"]


@pytest.mark.parametrize("reason", ["BAD_ARCHIVE_DIRECTORY", "LEDGER_HELD"])
def test_failing_retention_is_logged_and_counted_until_it_works(
    store, tmp_path, caplog, monkeypatch, reason
):
    def task(name, **labels):
        return Scrape(venue.gateway.metrics_target)(
            f"posfee_task_{name}", task="retention", **labels
        )

    monkeypatch.setattr(retention, "_PATIENCE_SECONDS", 0)
    folder = tmp_path / "archive"
    with open_venue(
        **store, archive_dir=folder, retain_for="1ms", metrics_listen=ANY_PORT
    ) as venue:
        journal = venue.gateway.engine.journal
        assert (task("ok"), task("failures_total")) == (1, 0)
        holds.renew(journal, "a backup") if reason == "LEDGER_HELD" else folder.touch()
        venue.asset()

        eventually(lambda: task("failures_total") and "retention failed" in caplog.text)
        assert task("ok") == 0
        assert reason in caplog.text

        holds.release(journal, "a backup") if reason == "LEDGER_HELD" else folder.unlink()
        eventually(lambda: task("ok") and venue.GetStorageStatus().archived_through)


def test_age_goes_by_the_clock_of_redis_and_not_of_the_gateway_or_the_command_line(
    book, cli, tmp_path, monkeypatch
):
    engine = book.gateway.engine
    archiver = retention.Archiver(engine, Retention(tmp_path / "archive", keep_for=timedelta(7)))
    with monkeypatch.context() as fast:
        fast.setattr(time, "time", lambda real=time.time: real() + 8 * 86_400)
        archiver.keep_up()
    assert book.GetStorageStatus().archived_through == 0

    engine.clock = lambda: engine.journal.clock() + timedelta(8)

    assert "nothing to move" in cli("archive --older-than 9d --dry-run")
    assert "would move records 1 to" in cli("archive --older-than 7d --dry-run")
    archiver.keep_up()
    assert book.GetStorageStatus().archived_through == book.rounds[-1].last_sequence
