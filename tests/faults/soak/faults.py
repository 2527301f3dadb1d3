"""The faults. Each strikes while clients write, and is over when it returns."""

import time
from contextlib import contextmanager, suppress

import redis

from tests.support.processes import shipped_settings
from tests.support.proxy import is_commit, is_shared_commit, is_staging
from tests.support.rig import Scrape

_DAY = 86_400
# Longer than a gateway takes to see that a slot is due.
_SLOT_PATIENCE = 4

# Each fault's name, and how often it is chosen.
FAULTS = {}


def fault(weight):
    def register(method):
        FAULTS[method.__name__] = weight
        return method

    return register


class Faults:
    def __init__(self, soak, random):
        self.soak, self.random, self.redis = soak, random, soak.redis

    def strike(self, name):
        self.gateway, self.proxy = self.random.choice(list(self.soak.proxies.items()))
        getattr(self, name)()

    def _sprung(self, trap):
        self.soak.wait_until(trap.sprung.is_set)
        return trap

    def _anything(self):
        return self.random.choice((is_commit, is_commit, bool))

    def _linger(self):
        time.sleep(self.random.uniform(0.02, 0.4))

    @contextmanager
    def _rush(self):
        for client in self.soak.clients:
            client.rushing = self.gateway
        yield
        for client in self.soak.clients:
            client.rushing = None

    def _at_a_shared_commit(self, hold):
        with self._rush():
            return self._sprung(hold(is_shared_commit))

    def kill_gateway_at_a_slot(self):
        """For just before a slot is due. It kills the first gateway that tries to commit it."""
        traps = {
            gateway: self.random.choice((proxy.hold_request, proxy.hold_reply))(_is_slots_commit)
            for gateway, proxy in self.soak.proxies.items()
        }
        give_up = time.monotonic() + seconds_to_slot() + _SLOT_PATIENCE

        def caught():
            return [gateway for gateway, trap in traps.items() if trap.sprung.is_set()]

        self.soak.wait_until(lambda: caught() or time.monotonic() > give_up)
        killed = caught()[:1] or [self.gateway]
        killed[0].kill()
        for gateway, trap in traps.items():
            self.soak.proxies[gateway].disarm(trap)
        killed[0].start()

    @fault(2)
    def kill_gateway(self):
        self.gateway.restart()

    @fault(1)
    def kill_gateway_while_staging(self):
        trap = self._sprung(self.proxy.hold_reply(is_staging))
        self.gateway.restart()
        trap.drop()

    @fault(2)
    def kill_gateway_with_its_commit_on_the_way(self):
        trap = self._sprung(self.proxy.hold_request())
        self.gateway.kill()
        trap.release()
        self.gateway.start()

    @fault(2)
    def kill_gateway_after_its_commit(self):
        trap = self._sprung(self.proxy.hold_reply())
        self.gateway.restart()
        trap.drop()

    @fault(1)
    def stop_gateway(self):
        self.gateway.terminate()
        assert self.gateway.process.wait(90) == 0, self.gateway.output()
        self.gateway.start()

    @fault(4)
    def pause_gateway(self):
        self.gateway.pause()
        self.soak.await_writes(3)
        self.gateway.resume()

    @fault(4)
    def pause_gateway_before_its_commit(self):
        trap = self._sprung(self.proxy.hold_request())
        self.gateway.pause()
        self.soak.await_writes(3)
        trap.release()
        self.gateway.resume()

    @fault(4)
    def kill_redis(self):
        self.redis.restart()

    @fault(3)
    def kill_redis_after_a_commit(self):
        trap = self._sprung(self.proxy.hold_reply())
        self.redis.kill()
        trap.drop()
        self._linger()
        self.redis.start()

    @fault(2)
    def kill_redis_while_it_rewrites_its_log(self):
        with suppress(redis.ResponseError):  # It has begun a rewrite by itself.
            self.redis.client.bgrewriteaof()
        time.sleep(self.random.choice((0, 0.01, 0.1, 0.5)))
        self.redis.restart()

    @fault(2)
    def kill_redis_after_it_has_rewritten_its_log(self):
        self.redis.rewrite_log()
        self.soak.await_writes(self.random.choice((0, 3)))
        self.redis.restart()

    @fault(3)
    def fill_redis(self):
        """It runs out of room in the midst of the writes. Under volatile-lru it also evicts."""
        client, counts = self.redis.client, self.soak.history.counts
        target = counts["refused by a full Redis"] + 3
        client.config_set("maxmemory-policy", self.random.choice(("noeviction", "volatile-lru")))
        limit = client.info("memory")["used_memory"] + 50_000

        def lower_the_limit():
            nonlocal limit
            limit = max(1, limit - 20_000)
            client.config_set("maxmemory", limit)
            return counts["refused by a full Redis"] >= target

        self.soak.wait_until(lower_the_limit)
        self._linger()
        for name in ("maxmemory", "maxmemory-policy"):
            client.config_set(name, shipped_settings()[name])

    @fault(3)
    def set_a_gateways_clock_wrong(self):
        """Unlike the other faults, this one lasts until the next of its kind."""
        seconds = self.random.choice((8 * _DAY, 8 * _DAY, -8 * _DAY, 3_600, -90))
        self.soak.clocks[self.gateway].set_ahead(seconds)

        def is_reported():
            skew = Scrape(self.gateway.address("metrics"))("posfee_clock_skew_seconds")
            return skew is not None and abs(skew - seconds) < 10

        self.soak.wait_until(is_reported)

    @fault(2)
    def pause_redis(self):
        self.redis.pause()
        self._linger()
        self.redis.resume()

    @fault(7)
    def drop_a_reply(self):
        self._sprung(self.proxy.hold_reply(self._anything())).drop()

    @fault(4)
    def drop_a_request(self):
        self._sprung(self.proxy.hold_request(self._anything())).drop()

    @fault(5)
    def delay_a_reply(self):
        trap = self._sprung(self.proxy.hold_reply(self._anything()))
        self._linger()
        trap.release()

    @fault(4)
    def deliver_a_commit_after_its_resend(self):
        trap = self._sprung(self.proxy.hold_request())
        trap.hang_up()
        self.soak.await_writes(3)
        trap.release()

    @fault(3)
    def cut_a_gateway_off_after_its_commit(self):
        trap = self._sprung(self.proxy.hold_reply())
        self.proxy.refusing = True
        self.proxy.cut()
        trap.drop()
        time.sleep(self.random.choice((0.1, 0.5, 1.5)))
        self.proxy.refusing = False

    @fault(2)
    def kill_gateway_at_a_shared_commit(self):
        hold = self.random.choice((self.proxy.hold_request, self.proxy.hold_reply))
        trap = self._at_a_shared_commit(hold)
        self.gateway.kill()
        self.random.choice((trap.release, trap.drop))()
        self.gateway.start()

    @fault(2)
    def kill_redis_after_a_shared_commit(self):
        trap = self._at_a_shared_commit(self.proxy.hold_reply)
        self.redis.kill()
        trap.drop()
        self.redis.start()

    @fault(3)
    def drop_a_shared_commits_reply(self):
        self._at_a_shared_commit(self.proxy.hold_reply).drop()

    @fault(3)
    def let_another_gateway_overtake_a_shared_commit(self):
        trap = self._at_a_shared_commit(self.proxy.hold_request)
        if self.random.random() < 0.5:
            trap.hang_up()
        self.soak.await_writes(3)
        trap.release()


def seconds_to_slot():
    return -time.time() % 60


def _is_slots_commit(data):
    return is_commit(data) and b"schedule:" in data
