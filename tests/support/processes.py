"""Redis servers and gateways as processes on loopback, to be killed, paused and started again."""

import hashlib
import os
import random
import shutil
import socket
from contextlib import suppress

import grpc
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from posfee_engine.store.embedded import server_binary
from posfee_gateway.server.settings import flag_of
from tests.support.rig import POSFEE, ROOT, Process, Served, eventually
from tests.support.venue import Venue

PASSWORD = "gateways-password"
# What a URL needs to log in as the gateways' user in deploy/.
LOGIN = f"posfee:{PASSWORD}@"
# One more user, who may do anything: the tests' own hand on a server, and its replicas' login.
ADMIN, ADMIN_PASSWORD = "tester", "testers-password"


def redis_binary():
    if os.environ.get("POSFEE_TEST_REDIS") == "system":
        return shutil.which("redis-server")
    return server_binary()


_ports_given = set()


def lasting_port():
    """Below the range that the system hands out, so it stays free while its server is down."""
    while True:
        port = random.SystemRandom().randrange(10_000, 30_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            if port not in _ports_given:
                _ports_given.add(port)
                return port


def shipped_settings():
    lines = (ROOT / "deploy/redis/redis.conf").read_text().splitlines()
    return dict(line.split(maxsplit=1) for line in lines if line and not line.startswith("#"))


def shipped_users():
    template = (ROOT / "deploy/redis/users.acl.template").read_text()
    return template.replace("PASSWORD_HASH", hashlib.sha256(PASSWORD.encode()).hexdigest())


class RedisProcess(Process):
    """A Redis with deploy/'s settings and users, but for what `settings` and `users` replace.

    `url` logs in as the gateways do. `client` is a connection that may do anything.
    """

    def __init__(self, folder, binary=None, users=None, **settings):
        self.port = lasting_port()
        self.address = f"127.0.0.1:{self.port}"
        if "user" in settings:
            users = f"user {settings.pop('user')}"
        self.url = f"redis://{'' if users else LOGIN}{self.address}"
        super().__init__(folder, [binary or redis_binary(), folder / "redis.conf"])
        self.set_users(users or shipped_users())
        lines = [f"port {self.port}", "bind 127.0.0.1", *self.configuration(settings)]
        (folder / "redis.conf").write_text("\n".join(lines) + "\n")
        options = {"protocol": 2, "decode_responses": True, "retry": Retry(NoBackoff(), 0)}
        self.client = redis.Redis(
            "127.0.0.1", self.port, username=ADMIN, password=ADMIN_PASSWORD, **options
        )

    def __exit__(self, *_):
        super().__exit__()
        self.client.close()

    def set_users(self, users):
        """Replaces users.acl, which the server reads when it starts."""
        admin = f"user {ADMIN} on >{ADMIN_PASSWORD} ~* &* +@all"
        (self.folder / "users.acl").write_text(f"{users.rstrip()}\n{admin}\n", "utf-8")

    def rewrite_log(self):
        """Has the server rewrite its append-only log, and waits until that is over."""

        def idle():
            state = self.client.info("persistence")
            return not (state["aof_rewrite_in_progress"] or state["aof_rewrite_scheduled"])

        eventually(idle)
        self.client.bgrewriteaof()
        eventually(idle)

    def configuration(self, settings):
        local = {"dir": ".", "aclfile": "users.acl", "repl-diskless-sync-delay": 0}
        local |= {"masteruser": ADMIN, "masterauth": ADMIN_PASSWORD}
        chosen = {name.replace("_", "-"): value for name, value in settings.items()}
        return [f"{name} {value}" for name, value in (shipped_settings() | local | chosen).items()]

    def is_ready(self):
        with suppress(redis.ConnectionError):
            return self.client.ping()


class GatewayProcess(Served):
    """`posfee serve` with these settings. `venue` is a client of its latest run, at `target`.

    `posfee` is the program to run, `prefix` goes before it, and `flags` go after the settings.
    """

    def __init__(self, folder, prefix=(), posfee=POSFEE, flags=(), **settings):
        # While it is down its clients keep calling, so the port must not pass to another server.
        settings = {"listen": f"127.0.0.1:{lasting_port()}", "log_format": "json", **settings}
        named = [part for name, value in settings.items() for part in (flag_of(name), value)]
        super().__init__(folder, [*prefix, posfee, "serve", *named, *flags])
        self.venue = self.target = None

    def __exit__(self, *_):
        self.kill()
        if self.venue:
            self.venue.channel.close()

    def is_ready(self):
        if serving := self.events("serving"):
            self.target = serving[0]["address"]
            # A shared connection would still be backing off from the last run's death.
            own_connection = [("grpc.use_local_subchannel_pool", 1)]
            self.venue = Venue(grpc.insecure_channel(self.target, own_connection))
        return bool(serving)
