"""Which servers the store accepts."""

import pytest

from posfee_engine.ledger.errors import BadSetup
from tests.support.books import CHARGE, load_crowd, rounds_paid
from tests.support.processes import RedisProcess
from tests.support.rig import code_of, eventually
from tests.support.venue import open_venue


def test_a_policy_that_could_evict_the_ledger_is_refused_at_the_start_and_later(tmp_path):
    with RedisProcess(tmp_path, maxmemory_policy="allkeys-lru") as server:
        with pytest.raises(BadSetup, match="allkeys-lru"), open_venue(redis_url=server.url):
            pass
        server.client.config_set("maxmemory-policy", "volatile-lru")
        with open_venue(redis_url=server.url) as venue:
            server.client.config_set("maxmemory-policy", "allkeys-random")
            eventually(lambda: code_of(venue.GetStateOfWorld) == "FAILED_PRECONDITION")
            server.client.config_set("maxmemory-policy", "noeviction")
            eventually(lambda: code_of(venue.GetStateOfWorld) == "OK")


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"appendonly": "no"}, "AOF off"),
        ({"appendfsync": "everysec"}, "appendfsync everysec"),
        ({"no_appendfsync_on_rewrite": "yes"}, "no-appendfsync-on-rewrite yes"),
        ({"rename_command": 'CONFIG ""'}, ""),
        ({"user": "default on nopass ~posfee:* +@all -@dangerous +info"}, ""),
    ],
)
def test_weak_durability_draws_a_warning_and_no_config_is_needed(
    tmp_path, caplog, settings, warning
):
    with RedisProcess(tmp_path, **settings) as server, open_venue(redis_url=server.url) as venue:
        load_crowd(venue).round(CHARGE)
        venue.CreateSnapshot()
        assert rounds_paid(venue) == 1
    assert warning in caplog.text
    assert bool(warning) == bool(caplog.text)


def test_the_shipped_login_sees_durability_weaken_while_the_gateway_runs(tmp_path, caplog):
    with RedisProcess(tmp_path) as server, open_venue(redis_url=server.url):
        server.client.config_set("appendfsync", "no")
        eventually(lambda: "appendfsync no" in caplog.text)


def test_a_login_that_cannot_check_durability_is_told_so(tmp_path, caplog):
    caplog.set_level("INFO")
    users = "user default on nopass ~* +@all -config"
    with RedisProcess(tmp_path, users=users) as server, open_venue(redis_url=server.url):
        assert "cannot check that appendfsync is always" in caplog.text
