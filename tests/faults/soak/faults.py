"""The faults. Each strikes while clients write, and is over when it returns."""

import time
from contextlib import suppress

import redis

from tests.support.proxy import is_commit, is_staging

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
