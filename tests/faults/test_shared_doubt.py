"""A shared commit that is lost, overtaken, refused or cut off by a crash."""

from functools import partial

import pytest

from tests.engine.queueing import queued
from tests.support.proxy import is_commit
from tests.support.rig import code_of, eventually
from tests.support.venue import open_venue

# The second is refused only because the first has left too little.
AMOUNTS = {"first": "-6", "refused": "-5", "last": "1"}


@pytest.fixture
def venue(running, proxy):
    venue = running(open_venue(redis_url=proxy.url))
    venue.asset()
    venue.deposit("ann", "10")
    return venue


def held_group(venue, trap):
    calls = [partial(venue.deposit, "ann", each, request_id=id) for id, each in AMOUNTS.items()]
    futures = queued(venue, *calls)
    trap.wait()
    return futures


def outcomes(futures):
    return [getattr(each.result(), "reason", "OK") for each in futures]


def repeats(venue):
    ids = "first", "last"
    return [venue.deposit("ann", AMOUNTS[id], request_id=id).receipt.repeated for id in ids]


@pytest.mark.parametrize("lost", ["hold_request", "hold_reply"])
def test_lost_either_way_it_applies_each_write_once(venue, proxy, lost):
    commits, trap = venue.gateway.engine.commits, getattr(proxy, lost)()
    futures = held_group(venue, trap)
    # Nobody sees a write before its commit, and nobody is refused because of it.
    assert venue.balance("ann") == ("10.00" if lost == "hold_request" else "5.00")
    assert not any(each.done() for each in futures)
    trap.drop()
    assert outcomes(futures) == ["OK", "INSUFFICIENT_MARGIN", "OK"]
    assert (venue.balance("ann"), venue.gateway.engine.commits) == ("5.00", commits + 1)


@pytest.mark.parametrize(("held", "committed"), [("hold_request", False), ("hold_reply", True)])
def test_when_redis_dies_under_it_all_are_in_doubt_and_their_ids_settle_it(
    venue, proxy, server, monkeypatch, held, committed
):
    monkeypatch.setattr("posfee_engine.store.commit._RESEND_PAUSES", (0,))
    trap = getattr(proxy, held)()
    futures = held_group(venue, trap)
    server.kill()
    trap.drop()
    assert outcomes(futures) == ["COMMIT_IN_DOUBT", "STORE_UNAVAILABLE", "COMMIT_IN_DOUBT"]
    server.start()
    eventually(lambda: code_of(venue.account, "ann") == "OK")
    assert (repeats(venue), venue.balance("ann")) == ([committed] * 2, "5.00")
    venue.assert_books_balance()


def test_overtaken_by_another_gateway_each_write_is_decided_again(venue, proxy, server, running):
    other, trap = running(open_venue(redis_url=server.url)), proxy.hold_request()
    futures = held_group(venue, trap)
    other.deposit("ann", "1", request_id="last")
    trap.release()
    assert outcomes(futures) == ["OK"] * 3
    assert [each.result().receipt.repeated for each in futures] == [False, False, True]
    assert (venue.balance("ann"), venue.world()) == ("0.00", other.world())


def test_refused_by_a_full_redis_it_leaves_nothing_and_no_refusal_rests_on_it(venue, proxy, server):
    world, trap = venue.world(), proxy.hold_request(is_commit)
    futures = held_group(venue, trap)
    server.client.config_set("maxmemory", 1)
    trap.release()
    assert (outcomes(futures), venue.world()) == (["STORE_FULL"] * 3, world)
    server.client.config_set("maxmemory", 0)
    assert repeats(venue) == [False, False]
