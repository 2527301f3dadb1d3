"""Reading the archive back: as it was in Redis, by account, in other tools, and from format 1."""

import random
import shutil
from datetime import UTC, timedelta
from decimal import Decimal

import duckdb
import polars
import pyarrow.parquet as pq
import pytest

from posfee_engine.ledger.errors import DataLoss, OutOfRange
from posfee_engine.maintenance import account_index, figures
from posfee_engine.maintenance.policy import Retention
from posfee_engine.maintenance.retention import Archiver
from posfee_engine.records.blocks import blocks_of
from posfee_engine.scheduler import Scheduler
from posfee_gateway.server.wire.records import records_response
from tests.support.books import CHARGE, load_crowd
from tests.support.rig import ROOT
from tests.support.venue import open_venue, rate

FORMAT_1 = ROOT / "tests/store/formats/1"


def archive_all(venue):
    return venue.ArchiveRecords(through_sequence=venue.GetStorageStatus().sequence).archived_through


def archiver_of(venue, folder=None):
    return Archiver(venue.gateway.engine, Retention(folder or venue.gateway.settings.archive_dir))


def as_messages(blocks):
    """Each record as the API shows it, with its entry."""
    replies = map(records_response, blocks)
    return [(record, reply.entry) for reply in replies for record in reply.records]


def in_redis(venue):
    engine = venue.gateway.engine
    entries = engine.journal.entries(venue.GetStorageStatus().archived_through, 10**15)
    ledger = engine.replica.ledger
    return as_messages(b for each in entries for b in blocks_of(each, engine.journal.fetch, ledger))


def of_account(messages, account_id):
    return [each for each in messages if each[0].account_id == account_id]


def test_any_span_of_any_account_reads_back_as_redis_gave_it(venue, cli, where, monkeypatch):
    monkeypatch.setattr(account_index, "GROUP_ROWS", 16)
    chance, before = random.Random(1), []
    load_crowd(venue)
    venue.asset("ETH", 18)
    # These two IDs have one CRC-32.
    accounts = ["plumless", "buckeroo", "a1", "rare", "system:insurance"]
    for _ in range(8):
        for account in chance.sample(accounts, 2):
            venue.deposit(account, "0.000000000000000007", "ETH")
            venue.deposit(account, "1.25")
        venue.trade(*chance.sample(["a0", "a1", "a2"], 2), 1, "100.5")
        if chance.random() < 0.4:
            venue.round(CHARGE)
        before += in_redis(venue)
        through = archive_all(venue)

    archiver = archiver_of(venue)
    assert as_messages(archiver.blocks(0, through)) == before
    for account in [*accounts, "nobody"] * 5:
        after, end = sorted(chance.sample(range(through + 9), 2))
        assert as_messages(archiver.blocks(after, end, account)) == of_account(
            before[after:end], account
        )
        assert as_messages(archiver.blocks(0, through, account)) == of_account(before, account)
    assert cli.json(f"verify {where}")["archive_segments"] == "8"


def test_a_quiet_account_is_read_without_the_segments_that_do_not_concern_it(book, tmp_path):
    book.deposit("quiet", "5")
    for _ in range(4):
        through = archive_all(book)
        book.round(CHARGE)
    first, *others, _ = sorted(tmp_path.glob("archive/*/0*"))
    for segment in others:
        shutil.rmtree(segment)
    archiver = archiver_of(book)

    [(record, _)] = as_messages(archiver.blocks(0, through, "quiet"))

    assert record.balance_change == "5.00"
    for account in ("a0", ""):
        with pytest.raises(DataLoss, match="has no segment"):
            list(archiver.blocks(0, through, account))
    file = first / "balance_adjustment.0000.parquet"
    data = file.read_bytes()
    file.write_bytes(data[:60] + bytes([data[60] ^ 1]) + data[61:])
    with pytest.raises(DataLoss, match="balance_adjustment"):
        list(archiver.blocks(0, through, "quiet"))


def test_a_damaged_index_fails_verify_and_stops_neither_archiving_nor_reading(
    book, cli, where, tmp_path
):
    before = in_redis(book)
    book.ArchiveRecords(through_sequence=book.rounds[0].last_sequence)
    next(tmp_path.rglob("accounts.index")).write_bytes(b"x")

    through = archive_all(book)

    assert as_messages(archiver_of(book).blocks(0, through, "a1")) == of_account(before, "a1")
    assert "accounts.index does not match its digest" in cli.failing(f"verify {where}")


def test_figures_of_any_size_are_exact_in_duckdb_and_polars(venue, cli, where, tmp_path):
    amounts = ["1" + "0" * 20, "1" + "0" * 35 + ".1", "-0.1"]
    venue.asset("SHIB", 1)
    for amount in amounts:
        venue.deposit("whale", amount, "SHIB")
    before, through = in_redis(venue), archive_all(venue)

    file = str(next(tmp_path.rglob("balance_adjustment.*")))
    in_duckdb = [row[0] for row in duckdb.read_parquet(file).select("balance_change").fetchall()]
    for found in (in_duckdb, polars.read_parquet(file)["balance_change"]):
        assert list(map(Decimal, found)) == list(map(Decimal, amounts))
    assert as_messages(archiver_of(venue).blocks(0, through)) == before
    assert cli.json(f"verify {where}")["ok"]


def test_decimals_of_76_digits_as_format_1_wrote_them_still_read(
    usd, cli, where, tmp_path, monkeypatch
):
    monkeypatch.setattr(figures, "for_file", lambda table: table)
    usd.deposit("whale", "1" + "0" * 20 + ".01")
    before, through = in_redis(usd), archive_all(usd)

    schema = pq.read_schema(next(tmp_path.rglob("balance_adjustment.*")))
    assert schema.field("amount").type.precision == 76
    assert as_messages(archiver_of(usd).blocks(0, through)) == before
    assert cli.json(f"verify {where}")["ok"]


def test_an_archive_of_format_1_goes_on_and_is_read_with_the_new_segments(cli, store, tmp_path):
    name, folder = store["ledger"] + "-old", tmp_path / "old"
    shutil.copytree(FORMAT_1 / "archive/fixture", folder / name)
    where = f"--redis-url {store['redis_url']} --ledger {name}"
    cli(f"restore {FORMAT_1 / 'ledger.backup'} {where}")
    with open_venue(**store | {"ledger": name}, archive_dir=folder) as venue:
        for consumer in venue.ListConsumers().consumers:
            venue.RemoveConsumer(consumer_id=consumer.id)
        newer, through = in_redis(venue), archive_all(venue)
        archiver = archiver_of(venue)

        found = as_messages(archiver.blocks(0, through))

        assert [record.sequence for record, _ in found] == list(range(1, through + 1))
        assert found[-len(newer) :] == newer != found
        account = next(r.account_id for r, _ in found if r.HasField("balance_adjustment"))
        assert as_messages(archiver.blocks(0, through, account)) == of_account(found, account)
    assert cli.json(f"verify {where}")["archive_segments"] == "2"


def test_reversals_transfers_slots_and_settlements_outlive_archiving_and_a_restore(
    book, cli, where, store, tmp_path
):
    engine, name = book.gateway.engine, store["ledger"] + "-copy"
    book.deposit("house", "10000")
    book.ReverseRound(round_id="r1", reversal_id="undo", charges=[rate("0.001", "100")])
    refund = {"from_account_id": "house", "to_account_id": "a0", "asset_id": "USD", "amount": "1"}
    book.TransferBalances(transfers=[refund | {"memo": "goodwill"}])
    paid_in = {"account_id": "a0", "asset_id": "USD", "amount": "2"}
    book.AdjustBalances(adjustments=[paid_in | {"memo": "wire", "adjustment_id": "tx"}])
    schedule = {"id": "new-year", "cron": "0 0 1 1 *", "charges": [CHARGE]}
    [slot, *_] = book.SetRoundSchedule(schedule=schedule).next_slot_times
    engine.clock = lambda: slot.ToDatetime(UTC) + timedelta(1)
    Scheduler(engine).tick()
    book.SettleInstrument(instrument_id="BTC", price="101", counterparty_account_id="house")
    before, through = in_redis(book), archive_all(book)

    cli(f"backup b {where}")
    cli(f"restore b {where}-copy")
    shutil.copytree(tmp_path / "archive" / store["ledger"], tmp_path / "moved" / name)

    assert cli.json(f"verify {where}-copy --archive-dir moved")["archive_segments"] == "1"
    kinds = {path.name.partition(".")[0] for path in tmp_path.glob("moved/*/0*/*.parquet")}
    assert kinds >= {"round_reversal", "charge_reversal", "transfer", "schedule_slot"}
    with open_venue(**store | {"ledger": name}, archive_dir=tmp_path / "moved") as copy:
        assert as_messages(archiver_of(copy).blocks(0, through)) == before
        for read in ("world", "ListRounds", "ListRoundSchedules"):
            assert getattr(copy, read)() == getattr(book, read)()
        with copy.refusing("FAILED_PRECONDITION", "INSTRUMENT_SETTLED"):
            copy.round(CHARGE)
        with copy.refusing("ALREADY_EXISTS", "ROUND_ALREADY_REVERSED"):
            copy.ReverseRound(round_id="r1", reversal_id="again")


def test_a_wrong_folder_is_called_that_and_not_damage(book, cli, where, store, tmp_path):
    through, name = archive_all(book), store["ledger"]
    (tmp_path / "empty" / name).mkdir(parents=True)
    shutil.copytree(FORMAT_1 / "archive/fixture", tmp_path / "foreign" / name)
    shutil.copytree(tmp_path / "archive", tmp_path / "moved")

    for folder in ("absent", "empty", "foreign", f"archive/{name}"):
        said = cli.failing(f"verify {where} --archive-dir {folder}")
        assert "is not this ledger's archive" in said
        assert "ARCHIVE_NOT_FOUND" in said
        with pytest.raises(OutOfRange, match="have moved to"):
            archiver_of(book, tmp_path / folder).blocks(0, through)
    assert cli.json(f"verify {where} --archive-dir moved")["ok"]
