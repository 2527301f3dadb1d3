"""The deployment files, as far as they can be checked without a container engine."""

import json
import os
import re
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest
import yaml

from posfee_engine.store.embedded import server_binary
from tests.support.books import load_crowd
from tests.support.cli import Cli
from tests.support.rig import (
    ANY_PORT,
    POSFEE,
    ROOT,
    Scrape,
    free_port,
    program,
    redis_process,
    run,
    serve,
)
from tests.support.venue import open_venue, rate

DEPLOY = ROOT / "deploy"
PATH = f"{Path(POSFEE).parent}{os.pathsep}{os.environ['PATH']}"


def manifest(name):
    return next(yaml.safe_load_all((DEPLOY / name).read_text()))


def container(pod_owner):
    (found,) = pod_owner["spec"]["template"]["spec"]["containers"]
    return found["args"], {each["name"]: each["value"] for each in found["env"]}


def test_the_manifests_are_valid_kubernetes():
    validator = shutil.which("kubernetes-validate", path=PATH) or program("kubernetes-validate")
    files = [DEPLOY / name for name in manifest("kustomization.yaml")["resources"]]
    assert set(files) == set(DEPLOY.glob("kubernetes/*.yaml"))
    result = run(validator, "--strict", *files, DEPLOY / "kubernetes/retention/archive.yaml")
    assert (result.returncode, "WARN" in result.stdout) == (0, False), result.stdout


@pytest.mark.parametrize(
    "arguments", [("check", "rules", "alerts.yml"), ("test", "rules", "alerts.test.yml")]
)
def test_promtool_accepts_the_alerts_and_each_fires_when_it_should(arguments):
    result = run(program("promtool"), *arguments, cwd=DEPLOY / "prometheus")
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_alerts_and_the_dashboard_use_metrics_that_exist(store):
    with open_venue(**store, metrics_listen=ANY_PORT) as venue:
        load_crowd(venue).round(rate("0.01", "100"))
        scrape = Scrape(venue.gateway.metrics_target)
    exported = set(re.findall(r"^# TYPE (\S+)", scrape.text, re.MULTILINE))
    exported |= {sample.name for sample in scrape.samples}
    dashboard = json.dumps(json.loads((DEPLOY / "grafana/dashboard.json").read_text()))
    for text in (dashboard, (DEPLOY / "prometheus/alerts.yml").read_text()):
        used = set(re.findall(r"\bposfee_[a-z_]+", text))
        assert len(used) > 5
        assert used <= exported


@pytest.mark.parametrize("platform", ["kubernetes", "compose"])
def test_the_cron_jobs_command_charges_once_on_a_gateway_with_these_settings(tmp_path, platform):
    """Only addresses and the folders that a container would mount are changed."""
    program("openssl")
    shutil.copy(DEPLOY / "make-secrets.sh", tmp_path)
    made = run("sh", tmp_path / "make-secrets.sh", PATH=PATH)
    assert made.returncode == 0, made.stderr
    secrets, port = tmp_path / "secrets", free_port()

    def moved(text, mounted):
        text = text.replace("/etc/posfee", f"{secrets}/{mounted}")
        text = text.replace("/etc/redis/secrets", f"{secrets}/redis")
        text = text.replace("/var/lib/posfee", str(tmp_path)).replace("dir /data", "")
        return re.sub(r"^[0-9.]+:\d+$", ANY_PORT, text).replace("redis:6379", f"127.0.0.1:{port}")

    (tmp_path / "redis.conf").write_text(moved((DEPLOY / "redis/redis.conf").read_text(), ""))
    _, settings = container(manifest("kubernetes/gateway.yaml"))
    if platform == "compose":
        settings = manifest("compose.yaml")["services"]["gateway"]["environment"]
    command, job = container(manifest("kubernetes/hourly-round.yaml")["spec"]["jobTemplate"])
    with (
        redis_process(tmp_path, port, server_binary(), tmp_path / "redis.conf", "--port", port),
        serve(tmp_path, **{k: moved(v, "gateway") for k, v in settings.items()}) as gateway,
    ):
        job = {name: moved(value, "clients") for name, value in job.items()}
        job["POSFEE_TARGET"] = gateway.address()
        cli = Cli(**job)
        for kind in ("assets", "instruments", "marks", "balances", "positions"):
            cli(f"import {kind} {ROOT}/examples/book/{kind}.csv")

        hours = {f"fee-{datetime.now(UTC):%Y-%m-%dT%H}:00Z"}
        runs = [run(POSFEE, *command, **job)]
        cli("mark set BTC-PERP=51000")
        runs.append(run(POSFEE, *command, **job))
        hours.add(f"fee-{datetime.now(UTC):%Y-%m-%dT%H}:00Z")

        assert [each.returncode for each in runs] == [0, 0], runs
        rounds = cli.json("round list")["rounds"]
    assert {each["round_id"] for each in rounds} <= hours
    assert json.loads(runs[1].stdout)["round"] == rounds[0]
    assert (rounds[-1]["actor"], rounds[-1]["assets"][1]["fees"]) == ("scheduler", "2.60")
