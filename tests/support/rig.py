"""Gateways as an operator runs them: with TLS and tokens, as processes, and scraped."""

import http.client
import json
import os
import queue
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

from posfee_gateway.server.access.tokens import Role, create_token
from posfee_gateway.server.gateway import Gateway
from posfee_gateway.server.settings import Settings
from tests.support.certificates import Authority
from tests.support.venue import Refusal, Venue

ROOT = Path(__file__).parents[2]
POSFEE = str(Path(sys.executable).with_name("posfee"))
ANY_PORT = "127.0.0.1:0"


def program(name):
    return shutil.which(name) or pytest.skip(f"needs {name} on PATH")


def environment(**variables):
    """This process's environment without its own settings for posfee."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("POSFEE_")}
    return kept | {name: str(value) for name, value in variables.items()}


def run(*command, cwd=None, **variables):
    return subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, env=environment(**variables), timeout=200
    )


def eventually(condition):
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        return taken.getsockname()[1]


def code_of(call, *arguments, **fields):
    """The name of the status that a call or a whole stream ends with."""
    try:
        reply = call(*arguments, **fields)
        if isinstance(reply, grpc.Call):
            list(reply)
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


def refusal_of(call, *arguments, **fields):
    with pytest.raises(grpc.RpcError) as raised:
        list(call(*arguments, **fields))
    return Refusal().read(raised.value)


def unfinished_call(channel, method):
    """A call that holds its place, and a function that sends its request's bytes at last."""
    requests = queue.SimpleQueue()
    stub = channel.stream_stream(f"/{method.containing_service.full_name}/{method.name}")
    call = stub(iter(requests.get, None))
    call.add_callback(lambda: requests.put(None))
    # The status arrives only once the replies have been read.
    threading.Thread(target=code_of, args=[lambda: call], daemon=True).start()
    return call, requests.put


def health_of(channel, service=""):
    request = health_pb2.HealthCheckRequest(service=service)
    reply = health_pb2_grpc.HealthStub(channel).Check(request, timeout=60)
    return reply.ServingStatus.Name(reply.status)


class Scrape:
    """`scrape("name", label="value")` is the one matching sample's value, or None."""

    def __init__(self, target):
        connection = http.client.HTTPConnection(target, timeout=60)
        connection.request("GET", "/metrics")
        self.text = connection.getresponse().read().decode()
        connection.close()
        self.families = list(text_string_to_metric_families(self.text))
        self.samples = [sample for family in self.families for sample in family.samples]

    def __call__(self, name, **labels):
        found = [s for s in self.samples if s.name == name and labels.items() <= s.labels.items()]
        assert len(found) <= 1
        return found[0].value if found else None


class Secured(ExitStack):
    """A certificate, a token for each role, and the gateways and clients that use them."""

    def __init__(self, folder):
        super().__init__()
        self.authority = Authority(folder)
        self.cert, self.key = self.authority.issue("gateway")
        self.access_file = folder / "access.json"
        self.tokens = {role: create_token(self.access_file, f"the-{role}", role) for role in Role}
        self.settings = {
            "server_cert": self.cert,
            "server_key": self.key,
            "access_file": self.access_file,
        }

    def start(self, **settings):
        settings = Settings(**{"listen": ANY_PORT, **self.settings, **settings})
        self.gateway = self.enter_context(Gateway(settings))
        self.target = self.gateway.target
        return self

    def client(self, token=None, identity=(), authority=None):
        """`token` is a role, or the token itself. `identity` is a certificate and its key."""
        credentials = grpc.ssl_channel_credentials(
            *(file.read_bytes() for file in ((authority or self.authority).cert, *identity[::-1]))
        )
        if token:
            bearer = grpc.access_token_call_credentials(self.tokens.get(token, token))
            credentials = grpc.composite_channel_credentials(credentials, bearer)
        options = [("grpc.use_local_subchannel_pool", 1)]
        return Venue(self.enter_context(grpc.secure_channel(self.target, credentials, options)))


class Served:
    """A `posfee serve` process whose log is JSON."""

    def __init__(self, process, log_file):
        self.process, self._log_file = process, log_file

    @property
    def log(self):
        return self._log_file.read_text()

    def events(self, event):
        lines = map(json.loads, self.log.split("\n")[:-1])
        return [line for line in lines if line.get("event") == event]

    def address(self, event="serving"):
        eventually(lambda: self.process.poll() is not None or self.events(event))
        assert self.events(event), self.log
        return self.events(event)[0]["address"]

    def stop(self):
        self.process.terminate()
        return self.process.wait(120)


@contextmanager
def serve(folder, *arguments, **variables):
    """Runs `posfee serve` in the folder, or `posfee` with other arguments."""
    log_file = folder / "serve.log"
    variables = {"POSFEE_LISTEN": ANY_PORT, "POSFEE_LOG_FORMAT": "json", **variables}
    with log_file.open("w") as log:
        process = subprocess.Popen(
            [POSFEE, *(arguments or ["serve"])],
            cwd=folder,
            env=environment(**variables),
            stdout=log,
            stderr=log,
        )
    served = Served(process, log_file)
    try:
        yield served
    finally:
        served.stop()


@contextmanager
def redis_process(folder, port, binary, *arguments):
    """A Redis server on a loopback port, which the arguments must name."""
    command = [binary, *map(str, arguments), "--bind", "127.0.0.1", "--dir", folder]

    def listening():
        assert process.poll() is None, (folder / "redis.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with (folder / "redis.log").open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        eventually(listening)
        yield process
    finally:
        process.kill()
        process.wait()
