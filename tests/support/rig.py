"""The rig: how tests and benchmarks start a process, wait for it, and look at a gateway.

Every process is started here, by `run` or by `Process`. processes.py builds Redis servers and
gateways on `Process`.
"""

import http.client
import json
import os
import queue
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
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
# A PATH on which a shell finds this installation's `posfee` and `python`.
PATH = f"{Path(POSFEE).parent}{os.pathsep}{os.environ['PATH']}"


def program(name):
    return shutil.which(name, path=PATH) or pytest.skip(f"needs {name} on PATH")


def environment(**variables):
    """This process's environment without its own settings for posfee."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("POSFEE_")}
    # Without bytecode, each process would compile all of posfee again.
    kept.pop("PYTHONDONTWRITEBYTECODE", None)
    return kept | {name: str(value) for name, value in variables.items()}


def run(
    *command,
    cwd=None,
    input=None,
    timeout=200,
    stdout=subprocess.PIPE,
    merge_output=False,
    user=None,
    **variables,
):
    """Runs a command to its end. `merge_output` puts stderr in stdout, as a terminal shows them."""
    return subprocess.run(
        command,
        cwd=cwd,
        env=environment(**variables),
        user=user,
        input=input or "",
        stdout=stdout,
        stderr=subprocess.STDOUT if merge_output else subprocess.PIPE,
        text=True,
        timeout=timeout,
    )


def eventually(condition, pause=0.03, patience=90):
    deadline = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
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


class Process:
    """Runs from the start of a `with` block, and is killed at its end with all that it forked.

    If a subclass says when it `is_ready`, a start waits for that.
    """

    is_ready = None

    def __init__(self, folder, command, **variables):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.command, self.variables = folder, command, variables
        self.process, self.log_file = None, folder / "output.log"
        self.log_file.touch()
        self._first_start = self._last_start = self.log_file.stat().st_size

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
        self.launch()
        self.await_ready()

    def launch(self):
        with self.log_file.open("ab") as log:
            self._last_start = log.tell()
            self.process = subprocess.Popen(
                list(map(str, self.command)),
                cwd=self.folder,
                env=environment(**self.variables),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                # Python ignores SIGXFSZ, so a write past a size limit fails as on a full disk.
                restore_signals=False,
            )

    def await_ready(self):
        if self.is_ready:
            # The pause is short because the benchmarks time a restart.
            eventually(lambda: not self.is_running() or self.is_ready(), pause=0.005, patience=240)
            assert self.is_running(), f"{self.command[0]} exited:\n{self.output()}"

    def is_running(self):
        return self.process is not None and self.process.poll() is None

    @property
    def log(self):
        """All that it has written, through every restart."""
        return self._written_after(self._first_start)

    def output(self):
        """What it has written since it last started."""
        return self._written_after(self._last_start)

    def peak_memory(self):
        """In bytes, or 0 once the process has ended. Only Linux can tell."""
        if not self.is_running():
            return 0
        found = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())
        return int(found[0]) * 1024 if found else 0

    def kill(self):
        if self.is_running():
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def terminate(self):
        self.process.terminate()

    def stop(self):
        """Asks it to end, and returns its exit status."""
        self.terminate()
        return self.process.wait(120)

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def restart(self):
        self.kill()
        self.start()

    def _written_after(self, offset):
        with self.log_file.open("rb") as log:
            log.seek(offset)
            return log.read().decode(errors="replace")


class Served(Process):
    """A `posfee` server whose log is JSON. The end of the block stops it as an operator would."""

    def __exit__(self, *_):
        try:
            if self.is_running():
                self.stop()
        finally:
            self.kill()

    def events(self, event=None):
        """Its log lines since it last started, or those of one event."""
        lines = [json.loads(line) for line in self.output().split("\n")[:-1] if line[:1] == "{"]
        return [line for line in lines if event in (None, line.get("event"))]

    def address(self, event="serving"):
        eventually(lambda: not self.is_running() or self.events(event))
        assert self.events(event), self.log
        return self.events(event)[0]["address"]


def serve(folder, *arguments, **variables):
    """Runs `posfee serve` in the folder, or `posfee` with other arguments."""
    variables = {"POSFEE_LISTEN": ANY_PORT, "POSFEE_LOG_FORMAT": "json", **variables}
    return Served(folder, [POSFEE, *(arguments or ["serve"])], **variables)
