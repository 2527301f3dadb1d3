"""Trade IDs and adjustment IDs, through restarts, archiving, expiry and a backup."""

from datetime import timedelta

import pytest

from posfee_engine.store import trade_log
from posfee_engine.upkeep import tidy
from tests.support.cli import Cli
from tests.support.rig import refusal_of
from tests.support.servers import chosen_server
from tests.support.venue import open_venue


def trades(venue, *ids):
    trade = {"instrument_id": "BTC", "size": 1, "price": "100"}
    trade |= {"buyer_account_id": "ann", "seller_account_id": "bo"}
    return venue.RecordTrades(trades=[trade | {"trade_id": id} for id in ids])


def wires(venue, *ids):
    wire = {"account_id": "ann", "asset_id": "USD", "amount": "1"}
    return venue.AdjustBalances(adjustments=[wire | {"adjustment_id": id} for id in ids])


def numbered(prefix, count=70):
    return [f"{prefix}{number}" for number in range(count)]


@pytest.fixture
def used(usd):
    usd.instrument()
    for account in ("ann", "bo"):
        usd.deposit(account, "100000")
    for write in (trades, wires):
        write(usd, "lone")
        write(usd, *numbered("old"))
    return usd


def assert_known(venue, write, noun):
    for id in ("lone", "old0", "old69"):
        for fresh in ([], numbered("fresh")):
            refusal = refusal_of(write, venue, *fresh, id)
            assert refusal.reason == f"DUPLICATE_{noun.upper()}_ID"
            assert refusal.metadata["field"] == f"{noun}s[{len(fresh)}].{noun}_id"


def where(settings):
    return f"--redis-url {settings['redis_url']} --ledger {settings['ledger']}"


def test_every_gateway_knows_the_ids_that_any_has_used(used, store):
    with open_venue(**store) as other:
        for venue in (used, other):
            assert_known(venue, trades, "trade")
            assert_known(venue, wires, "adjustment")
        for number in range(6):
            writer, repeater = (used, other)[:: (-1) ** number]
            trades(writer, str(number))
            assert refusal_of(trades, repeater, str(number)).reason == "DUPLICATE_TRADE_ID"


def test_two_trade_ids_with_one_hash_are_told_apart(used, monkeypatch):
    monkeypatch.setattr(trade_log, "hash", lambda _: 6, raising=False)
    for ids in (["first"], numbered("batch"), ["second"]):
        trades(used, *ids)
    assert refusal_of(trades, used, "third", "batch7").metadata["trade_id"] == "batch7"


def test_trade_ids_go_once_archived_and_old_and_adjustment_ids_stay(
    used, store, tmp_path, tmp_path_factory
):
    engine = used.gateway.engine
    through = engine.sync().sequence
    trades(used, "in-redis")
    used.ArchiveRecords(through_sequence=through)
    tidy(engine)
    Cli()(f"backup {tmp_path}/young {where(store)}")
    assert_known(used, trades, "trade")

    engine.clock = lambda: engine.journal.clock() + timedelta(days=8)
    tidy(engine)
    assert_known(used, wires, "adjustment")
    assert refusal_of(trades, used, "in-redis").reason == "DUPLICATE_TRADE_ID"
    trades(used, "lone", "old0")
    assert refusal_of(trades, used, "old0").reason == "DUPLICATE_TRADE_ID"
    Cli()(f"verify {where(store)}")

    with chosen_server(tmp_path_factory.mktemp("restored")) as url:
        restored = store | {"redis_url": url}
        Cli()(f"restore {tmp_path}/young {where(restored)}")
        Cli()(f"verify {where(restored)}")
        with open_venue(**restored) as venue:
            assert_known(venue, trades, "trade")
            assert_known(venue, wires, "adjustment")


@pytest.mark.parametrize(
    ("key", "damage"),
    [
        ("trade_log", lambda redis, key: redis.xtrim(key, 1, approximate=False)),
        ("adjustments", lambda redis, key: redis.hdel(key, "old7")),
        ("adjustments", lambda redis, key: redis.hset(key, "never-used", 3)),
    ],
)
def test_an_audit_finds_an_id_that_is_missing_or_was_never_used(used, store, key, damage):
    journal = used.gateway.engine.journal
    with journal.connection.use() as redis:
        damage(redis, journal.keys.named(key))
    assert journal.keys.named(key) in Cli().failing(f"verify {where(store)}")
