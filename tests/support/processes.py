"""Redis servers and gateways as processes on loopback, to be killed, paused and started again."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
from contextlib import suppress

import grpc
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from posfee_engine.store.embedded import server_binary
from posfee_gateway.server.settings import flag_of
from tests.support.rig import ANY_PORT, POSFEE, environment, eventually
from tests.support.venue import Venue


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


class Process:
    """Runs from the start of a `with` block, and is killed at its end with all that it forked."""

    def __init__(self, folder, command):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.command, self.log = folder, command, folder / "output.log"
        self.process, self._log_start = None, 0

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                self.command,
                cwd=self.folder,
                env=environment(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                # Python ignores SIGXFSZ, so a write past a size limit fails as on a full disk.
                restore_signals=False,
            )
        eventually(lambda: self.process.poll() is not None or self.is_ready())
        assert self.process.poll() is None, f"{self.command[0]} exited:\n{self.output()}"

    def output(self):
        """What it has written since it last started."""
        with self.log.open("rb") as log:
            log.seek(self._log_start)
            return log.read().decode(errors="replace")

    def kill(self):
        if self.process and self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def terminate(self):
        self.process.terminate()

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def restart(self):
        self.kill()
        self.start()


class RedisProcess(Process):
    """Durable unless `settings` say otherwise. `client` is a plain connection to it."""

    def __init__(self, folder, **settings):
        self.port = lasting_port()
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"redis://{self.address}"
        super().__init__(folder, [redis_binary(), str(folder / "redis.conf")])
        lines = [f"port {self.port}", "bind 127.0.0.1", *self.configuration(settings)]
        (folder / "redis.conf").write_text("\n".join(lines) + "\n")
        self.client = redis.Redis(
            "127.0.0.1", self.port, protocol=2, decode_responses=True, retry=Retry(NoBackoff(), 0)
        )

    def __exit__(self, *_):
        super().__exit__()
        self.client.close()

    def configuration(self, settings):
        durable = {"save": '""', "appendonly": "yes", "appendfsync": "always"}
        settings = durable | {"repl_diskless_sync_delay": 0} | settings
        return [f"{name.replace('_', '-')} {value}" for name, value in settings.items()]

    def is_ready(self):
        with suppress(redis.ConnectionError):
            return self.client.ping()


class GatewayProcess(Process):
    """`posfee serve` with these settings. `venue` is a client of its latest run."""

    def __init__(self, folder, prefix=(), **settings):
        settings = {"listen": ANY_PORT, "log_format": "json", **settings}
        flags = [part for name, value in settings.items() for part in (flag_of(name), str(value))]
        super().__init__(folder, [*prefix, POSFEE, "serve", *flags])
        self.venue = None

    def __exit__(self, *_):
        super().__exit__()
        if self.venue:
            self.venue.channel.close()

    def events(self):
        return [json.loads(line) for line in self.output().split("\n")[:-1] if line[:1] == "{"]

    def is_ready(self):
        for event in self.events():
            if event.get("event") == "serving":
                self.venue = Venue(grpc.insecure_channel(event["address"]))
                return True
        return False
