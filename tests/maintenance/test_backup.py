"""`posfee backup` and `restore`."""

from pathlib import Path

import pytest

from posfee_engine.maintenance import backup, restore
from tests.support.books import CHARGE, rounds_paid
from tests.support.venue import open_venue


def test_a_ledger_moves_to_another_redis_with_its_ids_and_consumers(book, cli, where, tmp_path):
    through = book.ArchiveRecords(through_sequence=book.rounds[0].last_sequence).archived_through
    book.RegisterConsumer(consumer_id="books")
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
        with moved.refusing("ALREADY_EXISTS", "DUPLICATE_TRADE_ID"):
            moved.trade("a0", "a1", 1, "100", trade_id="to-a0")


def test_a_backup_is_of_one_moment_while_writes_go_on(book, cli, where, store, monkeypatch):
    def ids(*arguments, ids=backup._ids):
        book.round(CHARGE, round_id="meanwhile")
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
        patch.setattr(restore, "_publish", die)
        patch.setattr(restore, "_unlink", lambda *_: None)
        cli.failing(f"restore b {where}-copy", 130)
    assert "LEDGER_NOT_FOUND" in cli.failing(f"verify {where}-copy")
    cli(f"restore b {where}-copy")
    assert cli.json(f"verify {where}-copy")["ok"]
    assert redis.keys(f"*{store['ledger']}-copy*restore*") == []
