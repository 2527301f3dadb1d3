"""`posfee backup` and `restore`."""

import shutil
from datetime import timedelta
from pathlib import Path

import pytest

from posfee_engine.engine import utc_now
from posfee_engine.maintenance import backup
from posfee_engine.store import inventory, restoring
from posfee_engine.upkeep import tidy
from tests.support.books import CHARGE, load_crowd, rounds_paid
from tests.support.cli import Cli
from tests.support.processes import RedisProcess
from tests.support.proxy import Proxy
from tests.support.rig import eventually
from tests.support.venue import open_venue


def test_a_ledger_moves_to_another_redis_with_its_ids_and_consumers(book, cli, where, tmp_path):
    adjustment = {"account_id": "z", "asset_id": "USD", "amount": "1", "adjustment_id": "tx"}
    through = book.AdjustBalances(adjustments=[adjustment]).receipt.last_sequence
    book.ArchiveRecords(through_sequence=through)
    book.RegisterConsumer(consumer_id="books", token_name="ann")
    book.trade("a0", "a1", 1, "100", trade_id="later")
    book.deposit("z", "1", request_id="d")
    book.CreateSnapshot()

    cli(f"backup b {where}")
    cli(f"restore b --data-dir new --ledger {where.split()[-1]}")

    assert cli.json(f"verify --data-dir new --ledger {where.split()[-1]}")["ok"]
    with open_venue(data_dir=tmp_path / "new", ledger=where.split()[-1]) as moved:
        for read in ("world", "ListRounds", "ListConsumers"):
            assert getattr(moved, read)() == getattr(book, read)()
        assert moved.records(after_sequence=through) == book.records(after_sequence=through)
        assert moved.deposit("z", "1", request_id="d").receipt.repeated
        for trade_id in ("to-a0", "later"):
            with moved.refusing("ALREADY_EXISTS", "DUPLICATE_TRADE_ID"):
                moved.trade("a0", "a1", 1, "100", trade_id=trade_id)
        moved.gateway.engine.clock = lambda: utc_now() + timedelta(days=400)
        tidy(moved.gateway.engine)
        with moved.refusing("ALREADY_EXISTS", "DUPLICATE_ADJUSTMENT_ID"):
            moved.AdjustBalances(adjustments=[adjustment])


def test_a_backup_is_of_one_moment_while_writes_go_on(book, cli, where, store, monkeypatch):
    def ids(*arguments, ids=backup._ids):
        book.round(CHARGE, round_id="meanwhile")
        book.trade("a0", "a1", 1, "100", trade_id="meanwhile")
        with book.refusing("UNAVAILABLE", "LEDGER_HELD"):
            book.ArchiveRecords(through_sequence=book.rounds[0].last_sequence)
        return ids(*arguments)

    monkeypatch.setattr(backup, "_ids", ids)
    cli(f"backup b {where}")
    cli(f"restore b {where}-copy")
    assert cli.json(f"verify {where}-copy")["ok"]
    with open_venue(**store | {"ledger": store["ledger"] + "-copy"}) as copy:
        assert rounds_paid(copy) == 3
        copy.round(CHARGE, round_id="meanwhile")
        copy.trade("a0", "a1", 1, "100", trade_id="meanwhile")


def test_neither_overwrites_anything(book, cli, where):
    cli(f"backup b {where}")
    assert "--overwrite" in cli.failing(f"backup b {where}")
    book.round(CHARGE)
    assert "LEDGER_NOT_EMPTY" in cli.failing(f"restore b {where}")
    assert rounds_paid(book) == 4


@pytest.mark.parametrize(
    ("harm", "reason"),
    [
        (lambda data: data[:-1], "BACKUP_DAMAGED"),
        (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "BACKUP_DAMAGED"),
        (lambda data: b"\xef\xbb\xbf" + data, "NOT_A_BACKUP"),
        (lambda data: b"", "NOT_A_BACKUP"),
    ],
)
def test_a_damaged_file_restores_nothing(book, cli, where, redis, store, harm, reason):
    cli(f"backup b {where}")
    Path("b").write_bytes(harm(Path("b").read_bytes()))
    assert reason in cli.failing(f"restore b {where}-copy")
    assert redis.keys(f"*{store['ledger']}-copy*") == []


def test_a_restore_that_dies_leaves_an_empty_ledger_and_can_be_run_again(
    book, cli, where, redis, store, monkeypatch
):
    def die(*_):
        raise KeyboardInterrupt

    cli(f"backup b {where}")
    with monkeypatch.context() as patch:
        patch.setattr(restoring, "_publish", die)
        patch.setattr(restoring, "_unlink", lambda *_: None)
        cli.failing(f"restore b {where}-copy", 130)
    assert "LEDGER_NOT_FOUND" in cli.failing(f"verify {where}-copy")
    cli(f"restore b {where}-copy")
    assert cli.json(f"verify {where}-copy")["ok"]
    assert redis.keys(f"*{store['ledger']}-copy*restore*") == []


@pytest.mark.parametrize("command", ["backup b", "verify"])
def test_a_read_that_another_server_takes_over_fails_and_leaves_no_file(
    cli, tmp_path, monkeypatch, command
):
    def switching(*arguments, pages=inventory.hash_pages):
        for page in pages(*arguments):
            yield page
            address.port = replica.port
            address.cut()

    with (
        RedisProcess(tmp_path / "primary") as primary,
        RedisProcess(tmp_path / "replica", replicaof=f"127.0.0.1 {primary.port}") as replica,
        Proxy(primary.port) as address,
    ):
        with open_venue(redis_url=primary.url) as venue:
            last = load_crowd(venue).round(CHARGE).last_sequence
        eventually(lambda: replica.client.info()["master_link_status"] == "up")
        eventually(lambda: replica.client.hget("posfee:{default}:head", "sequence") == str(last))
        replica.client.replicaof("NO", "ONE")
        monkeypatch.setattr(inventory, "hash_pages", switching)

        assert "STORE_CHANGED" in cli.failing(f"{command} --redis-url {address.url}")

        assert [path.name for path in tmp_path.iterdir() if path.is_file()] == []
        monkeypatch.setattr(inventory, "hash_pages", switching.__kwdefaults__["pages"])
        cli(f"{command} --redis-url {address.url}")


def test_a_backup_fails_if_its_server_takes_on_an_older_history(
    book, cli, where, redis, keys, monkeypatch
):
    def going_back(*arguments, ids=backup._ids):
        redis.xdel(keys.journal, f"{book.rounds[2].last_sequence}-0")
        [(_, second)] = redis.xrevrange(keys.journal, count=1)
        head = {"sequence": book.rounds[1].last_sequence, "hash": second[b"hash"]}
        redis.hset(keys.head, mapping=head)
        return ids(*arguments)

    monkeypatch.setattr(backup, "_ids", going_back)

    assert "STORE_CHANGED" in cli.failing(f"backup b {where}")
    assert not Path("b").exists()


def test_a_restored_ledger_is_served_and_verified_from_its_own_archive(book, cli, where, tmp_path):
    archived = book.ArchiveRecords(through_sequence=book.GetStateOfWorld().sequence)
    name = where.split()[-1]
    new, folder = f"--data-dir new --ledger {name}", tmp_path / "new" / "archive" / name
    cli(f"backup b {where}")
    assert f"copy it to new/archive/{name}" in cli(f"restore b {new}")
    assert f"{folder} lacks the archive" in cli.run(f"verify {new}").stderr

    with open_venue(data_dir=tmp_path / "new", ledger=name) as moved:
        there = Cli(moved.gateway.target)
        assert f"this gateway looks in {folder}" in there.failing("report statement a0")
        assert "use posfee export records --archive-dir" in there.failing("records")
        shutil.copytree(archived.location, folder)
        assert there("report statement a0") == cli("report statement a0")
        verified = cli.run(f"verify {new}")
        assert (verified.exit_code, verified.stderr) == (0, "")

        damaged = next(folder.glob("*/position_fee.*.parquet"))
        damaged.unlink()
        assert damaged.name in cli.failing(f"verify {new}")
