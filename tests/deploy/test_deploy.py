"""The deployment files, as far as they can be checked without a container engine."""

import json
import re
import shutil
import sys

import pytest

from tests.deploy.shipped import DEPLOY, charge_the_example_book, launch_of, manifest
from tests.support.books import load_crowd
from tests.support.processes import lasting_port
from tests.support.rig import ANY_PORT, Scrape, eventually, program, run
from tests.support.venue import open_venue, rate


def test_the_manifests_are_valid_kubernetes():
    validator = program("kubernetes-validate")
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
def test_a_round_outlives_a_restart_and_a_store_that_went_back_is_refused(site, platform):
    with site.serve(platform, "gateway") as gateway:
        cli = site.cli("operator", gateway.address())
        charged = charge_the_example_book(cli)
        before = cli.json("state")

    site.redis.restart()

    log, older = site.redis.folder / "appendonlydir", site.folder / "older"
    shutil.copytree(log, older)
    with site.serve(platform, "gateway") as gateway:
        cli = site.cli("operator", gateway.address())
        assert (cli.json("round list")["rounds"], cli.json("state")) == ([charged], before)
        cli("deposit alice 1 USD")

    site.redis.kill()
    shutil.copytree(older, log, dirs_exist_ok=True)
    site.redis.start()

    with site.serve(platform, "gateway") as gateway:
        eventually(lambda: not gateway.is_running() or gateway.events("serving"))
        assert (gateway.process.poll(), "JOURNAL_DIVERGED" in gateway.log) == (1, True), gateway.log


def test_nothing_is_shipped_that_moves_money_by_itself():
    services = manifest("compose.yaml")["services"]
    ours = [name for name in services if services[name]["image"].startswith("posfee")]
    owners = [
        each.stem
        for each in DEPLOY.glob("kubernetes/**/*.yaml")
        if "image: posfee" in each.read_text()
    ]
    for platform, names in (("compose", ours), ("kubernetes", owners)):
        assert sorted(launch_of(platform, name)[0] for name in names) == [["console"], ["serve"]]


def test_the_health_check_of_compose_ignores_a_proxy_and_follows_the_gateway(store):
    _, _, *arguments = manifest("compose.yaml")["services"]["gateway"]["healthcheck"]["test"]
    nowhere = f"http://127.0.0.1:{lasting_port()}"
    proxies = {"https_proxy": nowhere, "grpc_proxy": nowhere, "no_proxy": "", "no_grpc_proxy": ""}

    def check(address):
        return run(sys.executable, *arguments, POSFEE_HEALTH_LISTEN=address, **proxies).returncode

    with open_venue(**store, health_listen=ANY_PORT) as venue:
        address = venue.gateway.health_target
        assert check(address) == 0
    assert check(address) == 1
