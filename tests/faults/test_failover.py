"""Replicas, a real Sentinel failover, a real Cluster, and a history that changes."""

import shutil

import pytest

from tests.support.books import CHARGE, load_crowd, rounds_paid
from tests.support.cli import Cli
from tests.support.processes import ADMIN, ADMIN_PASSWORD, LOGIN, RedisProcess, lasting_port
from tests.support.rig import code_of, eventually, health_of, refusal_of
from tests.support.venue import open_venue


class SentinelProcess(RedisProcess):
    def configuration(self, settings):
        self.command.append("--sentinel")
        return [
            f"sentinel monitor books 127.0.0.1 {settings['primary'].port} 2",
            f"sentinel auth-user books {ADMIN}",
            f"sentinel auth-pass books {ADMIN_PASSWORD}",
            f"user {ADMIN} on >{ADMIN_PASSWORD} ~* &* +@all",
            "sentinel down-after-milliseconds books 3000",
            "sentinel failover-timeout books 6000",
        ]


def replica_of(primary, folder):
    return RedisProcess(folder, replicaof=f"127.0.0.1 {primary.port}")


def await_sync(replica):
    eventually(lambda: replica.client.info("replication")["master_link_status"] == "up")


def settled(call, *arguments, **fields):
    """The status that a call ends with once it is answered."""
    return eventually(lambda: {code_of(call, *arguments, **fields)} - {"UNAVAILABLE"}).pop()


def test_a_sentinel_failover_keeps_every_acknowledged_round(running, server, tmp_path):
    replicas = [running(replica_of(server, tmp_path / f"replica-{n}")) for n in range(2)]
    for replica in replicas:
        await_sync(replica)
    sentinels = [running(SentinelProcess(tmp_path / f"s{n}", primary=server)) for n in range(3)]
    for each in sentinels:
        watched = lambda each=each: each.client.sentinel_master("books")  # noqa: E731
        eventually(lambda w=watched: (w()["num-slaves"], w()["num-other-sentinels"]) == (2, 2))
    url = f"redis+sentinel://{LOGIN}{','.join(each.address for each in sentinels)}/books"
    venue = load_crowd(running(open_venue(redis_url=url, min_replicas=1)))
    venue.round(CHARGE, round_id="before")

    server.kill()

    assert settled(venue.round, CHARGE, round_id="before") == "ALREADY_EXISTS"
    assert settled(venue.round, CHARGE, round_id="after") in ("OK", "ALREADY_EXISTS")
    assert rounds_paid(venue) == 2
    assert Cli().json(f"verify --redis-url {url}")["ok"]


def test_a_write_is_acknowledged_only_once_enough_replicas_hold_it(running, server, tmp_path):
    replica = running(replica_of(server, tmp_path / "replica"))
    await_sync(replica)
    venue = load_crowd(running(open_venue(redis_url=server.url, min_replicas=1)))
    replica.pause()
    for _ in range(2):
        assert refusal_of(venue.deposit, "z", "1", request_id="d").reason == "NOT_ENOUGH_REPLICAS"
    replica.resume()
    assert settled(venue.deposit, "z", "1", request_id="d") == "OK"
    assert replica.client.hexists("posfee:{default}:requests", "d")
    assert venue.balance("z") == "1.00"


def test_ledgers_spread_over_a_cluster_and_follow_a_failover(running, tmp_path):
    def node(number):
        settings = {"cluster_enabled": "yes", "cluster_port": lasting_port()}
        process = running(RedisProcess(tmp_path / str(number), **settings))
        process.bus = settings["cluster_port"]
        return process

    *shards, spare = nodes = [node(number) for number in range(4)]
    for number, shard in enumerate(shards):
        slots = 16_384 * number // 3, 16_384 * (number + 1) // 3 - 1
        shard.client.execute_command("CLUSTER ADDSLOTSRANGE", *slots)
        spare.client.execute_command("CLUSTER MEET", "127.0.0.1", shard.port, shard.bus)
    for each in nodes:
        state = lambda each=each: each.client.execute_command("CLUSTER INFO")  # noqa: E731
        eventually(
            lambda s=state: (s()["cluster_state"], s()["cluster_known_nodes"]) == ("ok", "4")
        )
    # These names hash to the first, second and third shard.
    urls = {"b": spare.url, "c": shards[0].url, "a": f"redis+cluster://{LOGIN}{shards[1].address}"}
    venues = [running(open_venue(redis_url=url, ledger=name)) for name, url in urls.items()]

    for venue in venues:
        load_crowd(venue).round(CHARGE, round_id="r")
    for name, shard in zip(urls, shards, strict=True):
        assert {key.split(":")[1] for key in shard.client.scan_iter()} == {f"{{{name}}}"}

    spare.client.execute_command(
        "CLUSTER REPLICATE", shards[0].client.execute_command("CLUSTER MYID")
    )
    await_sync(spare)
    eventually(lambda: spare.client.dbsize() == shards[0].client.dbsize())
    shards[0].kill()
    spare.client.execute_command("CLUSTER FAILOVER", "TAKEOVER")
    assert settled(venues[0].round, CHARGE, round_id="next") in ("OK", "ALREADY_EXISTS")
    assert [rounds_paid(venue) for venue in venues] == [2, 1, 1]


@pytest.mark.parametrize("rounds_since", [0, 1, 2])
def test_a_journal_that_went_back_or_forked_stops_the_gateway_and_a_consumer(
    running, server, proxy, tmp_path, rounds_since
):
    venue = load_crowd(running(open_venue(redis_url=proxy.url)))
    shutil.copytree(server.folder, tmp_path / "behind")
    venue.round(CHARGE, round_id="lost")
    seen = venue.GetStateOfWorld()
    behind = running(RedisProcess(tmp_path / "behind"))
    fresh = running(open_venue(redis_url=behind.url))
    for _ in range(rounds_since):
        fresh.round(CHARGE)

    proxy.port = behind.port
    proxy.cut()

    assert settled(venue.GetStateOfWorld) == settled(venue.round, CHARGE) == "DATA_LOSS"
    eventually(lambda: health_of(venue.channel) == "NOT_SERVING")
    assert rounds_paid(fresh) == rounds_since
    with fresh.refusing("DATA_LOSS", "JOURNAL_DIVERGED"):
        fresh.records(after_sequence=seen.sequence, after_entry_hash=seen.entry_hash)
