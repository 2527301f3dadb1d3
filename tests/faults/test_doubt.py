"""Lost replies, deadlines, outages and a full Redis."""

import resource
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.books import CHARGE, load_crowd, rounds_paid
from tests.support.proxy import is_commit, is_staging
from tests.support.rig import code_of, eventually, health_of, refusal_of
from tests.support.venue import open_venue


@pytest.fixture
def venue(running, proxy):
    return load_crowd(running(open_venue(redis_url=proxy.url)))


@pytest.fixture
def later(running):
    return running(ThreadPoolExecutor(2)).submit


@pytest.mark.parametrize("lost", ["hold_request", "hold_reply"])
def test_a_commit_that_is_lost_either_way_charges_once(venue, proxy, later, lost):
    trap = getattr(proxy, lost)()
    call = later(venue.round, CHARGE, round_id="r")
    trap.wait().drop()
    assert call.result() == venue.GetRound(round_id="r").round
    assert rounds_paid(venue) == 1


def test_a_gateway_that_cannot_learn_the_outcome_says_so_and_the_id_settles_it(venue, proxy, later):
    trap = proxy.hold_reply()
    call = later(refusal_of, venue.round, CHARGE, round_id="r")
    trap.wait()
    proxy.refusing = True
    trap.drop()
    assert (call.result().code, call.result().reason) == ("UNAVAILABLE", "COMMIT_IN_DOUBT")
    proxy.refusing = False
    with venue.refusing("ALREADY_EXISTS", "DUPLICATE_ROUND_ID") as refusal:
        venue.round(CHARGE, round_id="r")
    assert (refusal.metadata["same_request"], rounds_paid(venue)) == ("true", 1)


def test_a_deadline_does_not_part_memory_from_redis(venue, proxy, server, running):
    trap = proxy.hold_reply()
    assert code_of(venue.round, CHARGE, round_id="r", timeout=1) == "DEADLINE_EXCEEDED"
    trap.wait().release()
    venue.round(CHARGE)
    assert rounds_paid(venue) == 2
    assert venue.world() == running(open_venue(redis_url=server.url)).world()


def test_while_redis_is_away_calls_and_health_say_so_and_then_recover(venue, server):
    venue.round(CHARGE)
    server.kill()
    eventually(lambda: health_of(venue.channel) == "NOT_SERVING")
    for call in (venue.GetStateOfWorld, venue.StreamRecords, lambda: venue.round(CHARGE)):
        assert code_of(call) == "UNAVAILABLE"
    server.start()
    eventually(lambda: health_of(venue.channel) == "SERVING")
    venue.round(CHARGE)
    assert rounds_paid(venue) == 2


def chunks(server):
    return {key: server.client.ttl(key) for key in server.client.keys("*:chunk:*")}


def test_staged_chunks_expire_and_a_commit_without_them_writes_nothing(venue, proxy, server, later):
    committed, trap = chunks(server), proxy.hold_request()
    call = later(refusal_of, venue.round, CHARGE, round_id="r")
    trap.wait()
    staged = {key: ttl for key, ttl in chunks(server).items() if key not in committed}
    assert set(committed.values()) == {-1}
    assert staged
    assert all(0 < ttl <= 600 for ttl in staged.values())
    server.client.delete(next(iter(staged)))
    trap.release()
    assert call.result().reason == "STORE_FULL"
    assert (chunks(server), rounds_paid(venue)) == (committed, 0)
    venue.round(CHARGE, round_id="r")


@pytest.mark.parametrize("moment", [is_staging, is_commit])
def test_a_full_redis_refuses_cleanly_and_still_reads(venue, proxy, server, later, moment):
    before = chunks(server)
    trap = proxy.hold_request(moment)
    call = later(refusal_of, venue.round, CHARGE, round_id="r")
    trap.wait()
    server.client.config_set("maxmemory", 1)
    trap.release()
    assert (call.result().code, call.result().reason) == ("RESOURCE_EXHAUSTED", "STORE_FULL")
    assert (rounds_paid(venue), chunks(server)) == (0, before)
    server.client.config_set("maxmemory", 0)
    venue.round(CHARGE, round_id="r")
    assert rounds_paid(venue) == 1


def test_a_full_disk_is_refused_before_the_embedded_server_meets_it(running, tmp_path, monkeypatch):
    venue = load_crowd(running(open_venue(data_dir=tmp_path / "data")))
    with monkeypatch.context() as patch:
        patch.setattr("posfee_engine.store.disk.RESERVE_BYTES", 1 << 60)
        with venue.refusing("RESOURCE_EXHAUSTED", "STORE_DISK_FULL"):
            venue.round(CHARGE, round_id="r")
    venue.round(CHARGE, round_id="r")


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_redis_that_cannot_write_its_log_acknowledges_nothing(venue, server):
    limit = max(path.stat().st_size for path in server.folder.rglob("*.aof")) + 100
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (limit, limit))
    assert code_of(venue.round, CHARGE, round_id="r") == "UNAVAILABLE"
    server.restart()
    eventually(lambda: code_of(venue.round, CHARGE, round_id="r") == "OK")
    assert rounds_paid(venue) == 1
