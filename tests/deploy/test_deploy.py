"""The deployment files, as far as they can be checked without a container engine."""

import json
import re
import sys

import pytest

from tests.deploy.shipped import DEPLOY, manifest
from tests.support.books import load_crowd
from tests.support.cli import Cli
from tests.support.processes import lasting_port
from tests.support.rig import ANY_PORT, ROOT, Scrape, program, run, serve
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
def test_a_round_on_the_shipped_settings_outlives_a_restart_of_everything(site, platform):
    settings = site.variables(platform, "gateway")
    with serve(site.folder, **settings) as gateway:
        cli = Cli(**site.login("operator", gateway.address()))
        for kind in ("assets", "instruments", "marks", "balances", "positions"):
            cli(f"import {kind} {ROOT}/examples/book/{kind}.csv")
        charged = cli.json("round run --all --rate=0.1bp --at-mark --id=first --yes")["round"]
        before = cli.json("state")
    assert (charged["actor"], charged["assets"][1]["fees"]) == ("operator", "2.60")

    site.redis.restart()

    with serve(site.folder, **settings) as gateway:
        cli = Cli(**site.login("books", gateway.address()))
        assert cli.json("round list")["rounds"] == [charged]
        assert cli.json("state") == before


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
