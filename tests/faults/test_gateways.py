"""Several gateways on one ledger, and several on one data directory."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from posfee_engine import writer
from posfee_engine.rules.rounds.position_fee import RunPositionFeeRound
from tests.support.books import CHARGE, load_crowd, rounds_paid
from tests.support.processes import GatewayProcess
from tests.support.rig import POSFEE, code_of, eventually, refusal_of, run
from tests.support.venue import open_venue


@pytest.fixture
def pair(running, server, proxy):
    """The first reaches Redis through the proxy."""
    first, second = (running(open_venue(redis_url=url)) for url in (proxy.url, server.url))
    return load_crowd(first), second


def test_a_read_on_one_sees_what_the_other_has_acknowledged(pair):
    for paid in range(1, 11):
        writer, reader = pair[:: (-1) ** paid]
        writer.round(CHARGE)
        assert reader.balance("a0") == f"{100 - paid}.00"


def test_a_stale_commit_is_decided_again(pair, proxy):
    slow, other = pair
    with ThreadPoolExecutor(1) as pool:
        trap = proxy.hold_request()
        call = pool.submit(slow.round, CHARGE)
        trap.wait()
        other.hold("a0", 5)
        trap.release()
        assert other.charged(call.result())["a0"].amount == "5.00"


def test_one_round_sent_to_both_runs_once(pair, proxy):
    slow, other = pair
    with ThreadPoolExecutor(1) as pool:
        trap = proxy.hold_request()
        call = pool.submit(refusal_of, slow.round, CHARGE, round_id="r")
        trap.wait()
        other.round(CHARGE, round_id="r")
        trap.release()
        assert call.result().metadata["same_request"] == "true"
    assert rounds_paid(slow) == 1


def test_a_long_round_does_not_starve_behind_small_writes(pair, monkeypatch):
    slow, busy = pair
    attempts, done, wrote = [], threading.Event(), threading.Event()

    def decide(ledger, command, origin, caller, decide=writer.decide):
        # The round takes as long as two more small writes do, so only the lease lets it win.
        if isinstance(command, RunPositionFeeRound):
            attempts.append(origin)
            for _ in range(2):
                wrote.clear()
                wrote.wait(0.3)
        return decide(ledger, command, origin, caller)

    def write():
        while not done.is_set():
            busy.deposit("busy", "1")
            wrote.set()

    monkeypatch.setattr(writer, "decide", decide)
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        wrote.wait()
        try:
            slow.round(CHARGE)
        finally:
            done.set()
        writing.result()
    assert len(attempts) <= 4
    assert rounds_paid(busy) == 1


def embedded_pid(data_dir):
    with redis.Redis(unix_socket_path=str(data_dir / "redis.sock")) as client:
        return client.info()["process_id"]


def test_after_a_kill_the_next_gateway_replaces_the_orphan_and_a_second_is_refused(
    running, tmp_path_factory
):
    folder = tmp_path_factory.mktemp("kill")
    gateway = running(GatewayProcess(folder, data_dir=folder / "data"))
    load_crowd(gateway.venue).round(CHARGE)
    orphan = embedded_pid(folder / "data")

    gateway.restart()

    try:
        assert (rounds_paid(gateway.venue), embedded_pid(folder / "data") != orphan) == (1, True)
        second = run(POSFEE, "serve", "--data-dir", folder / "data", "--listen", "127.0.0.1:0")
        assert (second.returncode, "DATA_DIR_IN_USE" in second.stderr) == (1, True)
        os.kill(embedded_pid(folder / "data"), signal.SIGKILL)
        eventually(lambda: code_of(gateway.venue.round, CHARGE, round_id="r") != "UNAVAILABLE")
        assert rounds_paid(gateway.venue) == 2
    finally:
        gateway.terminate()
        gateway.process.wait()
