"""`posfee verify` finds each kind of damage, and names the first bad entry."""

import json

import msgspec
import pytest

from posfee_engine.rules import decision
from posfee_engine.rules.book.balances import AdjustBalances
from posfee_engine.store import format, snapshots


@pytest.fixture
def finding(cli, where):
    def finding():
        result = cli.run(f"verify {where} --json")
        report = json.loads(result.stdout)
        assert (result.exit_code, report["ok"]) == (1, False)
        return report["check"], int(report.get("sequence", 0))

    return finding


@pytest.fixture
def second(book):
    """Round r2 as it is stored."""
    last = book.rounds[1].last_sequence
    return next(book.gateway.engine.journal.entries(last - 1, last))


def rewrite(redis, keys, stored):
    items = redis.xrange(keys.journal)
    new = {b"hash": stored.hash, b"header": stored.data}
    with redis.pipeline() as transaction:
        transaction.delete(keys.journal)
        for id, fields in items:
            transaction.xadd(
                keys.journal, new if id == b"%d-0" % stored.head.sequence else fields, id
            )
        transaction.execute()


def test_a_sound_ledger_passes(book, cli, where):
    book.ArchiveRecords(through_sequence=book.rounds[0].last_sequence)
    book.CreateSnapshot()
    report = cli.json(f"verify {where}")
    assert [report[name] for name in ("entries", "snapshots", "archive_segments")] == [
        "2",
        "2",
        "1",
    ]


def test_a_ledger_that_is_not_there_does_not_pass(cli, where):
    assert "LEDGER_NOT_FOUND" in cli.failing(f"verify {where}")
    assert "DATA_DIR_NOT_FOUND" in cli.failing("verify")


def test_a_missing_entry(second, redis, keys, finding):
    redis.xdel(keys.journal, f"{second.head.sequence}-0")
    assert finding() == ("chain", second.header.first_sequence)


def test_an_edited_entry(second, redis, keys, finding):
    rewrite(redis, keys, second._replace(data=second.data.replace(b"100.00", b"101.00")))
    assert finding() == ("chain", second.header.first_sequence)


def test_an_entry_that_was_edited_and_hashed_again(second, redis, keys, finding):
    rewrite(redis, keys, format.seal(msgspec.structs.replace(second.header, token="other")))
    assert finding() == ("chain", second.head.sequence + 1)


@pytest.mark.parametrize("harm", ["DEL", "SETRANGE"])
def test_a_missing_or_changed_chunk(second, redis, keys, finding, harm):
    arguments = (50, "x") if harm == "SETRANGE" else ()
    redis.execute_command(harm, keys.chunk(second.header.chunks[-1].name), *arguments)
    assert finding() == ("entry", second.header.first_sequence)


def test_an_entry_that_creates_money(book, finding, monkeypatch):
    def conjure(self, draft):
        draft.post("a0", draft.ledger.assets["USD"], 1, "GIFT")

    monkeypatch.setattr(AdjustBalances, "decide", conjure)
    with book.refusing("INTERNAL"):
        book.deposit("a0", "1")
    monkeypatch.setattr(decision, "imbalances", lambda *_: {})
    sequence = book.deposit("a0", "1").receipt.first_sequence
    assert finding() == ("conservation", sequence)


def test_a_snapshot_that_differs_from_the_entries(book, finding):
    engine = book.gateway.engine
    state, head, time = engine.copy_state()
    state.registers["marks"]["BTC"] = msgspec.Raw(b'"101"')
    snapshots.save(engine.journal, snapshots.LATEST, state, head, time)
    assert finding() == ("snapshot", 0)


def test_a_readable_rate_that_is_wrong(book, redis, keys, finding):
    redis.hset(keys.named("position_fee_rates"), "BTC", "4")
    assert finding() == ("readable", 0)


def test_a_forgotten_round_id(second, redis, keys, finding):
    redis.hdel(keys.named("rounds"), "r2")
    assert finding() == ("ids", second.header.first_sequence)


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_bytes(b"x")])
def test_a_missing_or_changed_archive_file(book, tmp_path, finding, harm):
    for round in book.rounds[:2]:
        book.ArchiveRecords(through_sequence=round.last_sequence)
    harm(max(tmp_path.rglob("position_fee.*.parquet")))
    assert finding() == ("archive", book.rounds[1].first_sequence)


@pytest.mark.parametrize("archived", [False, True])
@pytest.mark.parametrize("lost", ["trade", "adjustment", "adjustment of many"])
def test_a_forgotten_trade_or_adjustment_id(book, redis, keys, finding, lost, archived):
    deposit = {"account_id": "a0", "asset_id": "USD", "amount": "1"}
    count = 100 if lost == "adjustment of many" else 1
    rows = [deposit | {"adjustment_id": f"tx{number}"} for number in range(count)]
    last = book.AdjustBalances(adjustments=rows).receipt.last_sequence
    if archived:
        book.ArchiveRecords(through_sequence=last)

    if lost == "trade":
        redis.xtrim(keys.trade_log, maxlen=1, approximate=False)
    else:
        redis.hdel(keys.named("adjustments"), "tx0")

    assert finding()[0] == "ids"


def test_trade_ids_that_no_entry_used(book, redis, keys, finding):
    [(_, fields)] = redis.xrange(keys.trade_log, count=1)
    redis.xadd(keys.trade_log, fields, f"{book.rounds[0].last_sequence}-0")
    assert finding() == ("ids", book.rounds[0].last_sequence)
