"""`posfee serve` from its start to its stop."""

import json
import shutil
import signal
import socket

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from posfee.v1.control_pb2 import AdjustBalancesRequest
from posfee_engine.ledger.errors import BadSetup, Invalid
from posfee_gateway.server.settings import Settings
from tests.support.processes import GatewayProcess, RedisProcess
from tests.support.rig import (
    ANY_PORT,
    POSFEE,
    Scrape,
    code_of,
    eventually,
    health_of,
    refusal_of,
    run,
    serve,
    unfinished_call,
)
from tests.support.venue import METHODS, Venue, open_venue


def test_sigterm_finishes_a_write_sends_followers_on_and_loses_nothing(tmp_path):
    deposit = AdjustBalancesRequest(
        request_id="last", adjustments=[{"account_id": "alice", "asset_id": "USD", "amount": "5"}]
    )
    with (
        serve(tmp_path, POSFEE_METRICS_LISTEN=ANY_PORT, POSFEE_HEALTH_LISTEN=ANY_PORT) as served,
        grpc.insecure_channel(served.address()) as channel,
        grpc.insecure_channel(served.address("health")) as probes,
    ):
        venue, metrics = Venue(channel), served.address("metrics")
        venue.asset("USD")
        follower = venue.StreamRecords(follow=True)
        next(follower)
        write, send = unfinished_call(channel, METHODS["AdjustBalances"])
        eventually(lambda: Scrape(metrics)("posfee_rpcs_in_flight", lane="feeder_writes"))

        served.process.send_signal(signal.SIGTERM)

        assert refusal_of(next, follower).reason == "SHUTTING_DOWN"
        assert (health_of(probes), health_of(probes, "liveness")) == ("NOT_SERVING", "SERVING")
        eventually(lambda: code_of(venue.GetStateOfWorld) == "UNAVAILABLE")
        send(deposit.SerializeToString())
        assert write.code().name == "OK"
        assert served.process.wait(120) == 0
        assert served.events("stopped")

    assert not (tmp_path / "posfee-data" / "redis.sock").exists()
    with open_venue(data_dir=tmp_path / "posfee-data") as reopened:
        assert reopened.balance("alice") == "5.00"


def test_the_witness_file_stops_a_new_gateway_from_serving_an_older_store(tmp_path):
    witness, log, older = tmp_path / "witness", tmp_path / "redis/appendonlydir", tmp_path / "older"
    with RedisProcess(tmp_path / "redis") as redis:
        settings = {"redis_url": redis.url, "witness_file": witness}
        with GatewayProcess(tmp_path, **settings) as killed:
            killed.venue.asset("USD")
            shutil.copytree(log, older)
            killed.venue.deposit("alice", "5")
        with open_venue(**settings) as venue:
            assert venue.balance("alice") == "5.00"
        redis.kill()
        shutil.copytree(older, log, dirs_exist_ok=True)
        redis.start()

        refused = run(POSFEE, "serve", "--listen", ANY_PORT, **as_variables(settings))

        assert refused.returncode == 1
        assert f"delete the witness file {witness}" in refused.stderr
        assert "JOURNAL_DIVERGED" in refused.stderr
        witness.unlink()
        with open_venue(**settings) as venue:
            assert venue.GetStateOfWorld().sequence == 1


def as_variables(settings):
    return {f"POSFEE_{name.upper()}": value for name, value in settings.items()}


def test_a_second_ctrl_c_does_not_wait_for_calls(tmp_path):
    with (
        serve(tmp_path, POSFEE_METRICS_LISTEN=ANY_PORT, POSFEE_SHUTDOWN_GRACE=3600) as served,
        grpc.insecure_channel(served.address()) as channel,
    ):
        metrics = served.address("metrics")
        stuck, _ = unfinished_call(channel, METHODS["GetAccount"])
        eventually(lambda: Scrape(metrics)("posfee_rpcs_in_flight", lane="reads"))

        served.process.send_signal(signal.SIGINT)
        eventually(lambda: code_of(Venue(channel).GetStateOfWorld) == "UNAVAILABLE")
        served.process.send_signal(signal.SIGINT)

        assert served.process.wait(100) == 0
        assert stuck.code().name in ("UNAVAILABLE", "CANCELLED")


def test_a_call_that_outlasts_the_grace_is_cut_off(files, store):
    files.start(**store, shutdown_grace=0)
    stuck, _ = unfinished_call(files.client("reader").channel, METHODS["GetAccount"])
    eventually(lambda: not files.gateway.lanes.idle)

    files.gateway.__exit__()

    assert stuck.code().name in ("UNAVAILABLE", "CANCELLED")


def test_a_health_watcher_hears_of_the_stop_and_does_not_delay_it(files, store):
    files.start(**store, shutdown_grace=3600)
    watch = health_pb2_grpc.HealthStub(files.client().channel).Watch(
        health_pb2.HealthCheckRequest(service="posfee.v1.ControlService")
    )
    assert next(watch).status == health_pb2.HealthCheckResponse.SERVING

    files.gateway.__exit__()

    assert next(watch).status == health_pb2.HealthCheckResponse.NOT_SERVING


def test_the_health_port_speaks_plain_text_and_serves_nothing_else(files, store):
    files.start(**store, health_listen=ANY_PORT)

    with grpc.insecure_channel(files.gateway.health_target) as probes:
        assert health_of(probes) == "SERVING"
        assert code_of(Venue(probes).GetStateOfWorld) == "UNIMPLEMENTED"


@pytest.mark.parametrize("setting", ["listen", "metrics_listen", "health_listen"])
def test_a_port_in_use_is_refused_before_the_store_is_touched(venue, tmp_path, setting):
    taken = venue.gateway.target

    with (
        pytest.raises(BadSetup, match=f"cannot listen on {taken}: Address already in use"),
        open_venue(data_dir=tmp_path / "data", **{setting: taken}),
    ):
        pass

    assert not (tmp_path / "data").exists()


def test_a_gateway_that_cannot_start_says_why_in_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        text = run(POSFEE, "serve", "--listen", address, cwd=tmp_path)
        as_json = run(POSFEE, "serve", "--listen", address, "--log-format=json", cwd=tmp_path)

    message = f"cannot listen on {address}: Address already in use"
    assert (text.returncode, text.stderr) == (1, f"error: {message} (CANNOT_LISTEN)\n")
    assert (as_json.returncode, json.loads(as_json.stderr)["message"]) == (1, message)


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"listen": "50051"}, "--listen: must be HOST:PORT"),
        ({"listen": "localhost:65536"}, "--listen: must be HOST:PORT"),
        ({"metrics_listen": "127.0.0.1:50051"}, "each need an address of their own"),
        ({"max_reads": 0}, "--max-reads: must be from 1 to"),
        ({"server_cert": "cert"}, "--server-cert: needs --server-key"),
        ({"client_ca": "ca"}, "--client-ca: needs --server-cert"),
        ({"min_replicas": 1}, "--min-replicas: needs --redis-url"),
        ({"retain_for": "a month"}, "--retain-for: 'a month' is not a duration"),
        ({"retain_records": 9, "redis_url": "unix:///r"}, "--retain-records: needs --archive-dir"),
    ],
)
def test_a_bad_setting_is_named_with_its_cause(settings, problem):
    with pytest.raises(Invalid, match=problem):
        Settings(**settings)
