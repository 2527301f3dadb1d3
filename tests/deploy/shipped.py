"""deploy/, as a container would see it. Only addresses and mounted folders are changed."""

import re
import shutil
import ssl
from contextlib import closing
from http.client import HTTPSConnection
from urllib.parse import urlencode

import yaml

from tests.support.cli import Cli
from tests.support.processes import RedisProcess
from tests.support.rig import ANY_PORT, PATH, ROOT, program, run, serve

DEPLOY = ROOT / "deploy"


def manifest(name):
    return next(yaml.safe_load_all((DEPLOY / name).read_text()))


def launch_of(platform, service):
    """The arguments, the environment and the mount points of a service's container."""
    if platform == "compose":
        found = manifest("compose.yaml")["services"][service]
        mounts = [volume.split(":")[1] for volume in found["volumes"]]
        return found["command"], found["environment"], mounts
    (found,) = manifest(f"kubernetes/{service}.yaml")["spec"]["template"]["spec"]["containers"]
    variables = {each["name"]: each["value"] for each in found["env"]}
    return found["args"], variables, [each["mountPath"] for each in found["volumeMounts"]]


def make_secrets(folder):
    program("openssl")
    shutil.copytree(DEPLOY, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("secrets"))
    made = run(folder / "make-secrets.sh", PATH=PATH)
    assert made.returncode == 0, made.stderr
    return folder / "secrets"


class Site:
    """One installation, on Debian's Redis: like the image's, it is a Redis 7 and not a Valkey."""

    def __init__(self, folder, secrets):
        self.folder, self.secrets = folder, secrets
        users = (secrets / "redis/users.acl").read_text()
        self.redis = RedisProcess(folder / "redis", program("redis-server"), users)

    def settings(self, platform, service):
        """A service's environment on loopback, and the folder behind each of its mount points."""
        _, variables, mounts = launch_of(platform, service)
        folders = {mount: self.folder / "mounts" / mount[1:] for mount in mounts}
        folders["/etc/posfee"] = self.secrets / service
        for folder in folders.values():
            folder.mkdir(parents=True, exist_ok=True)
        variables = {
            name: re.sub(r"^[0-9.]+:\d+$", ANY_PORT, value).replace(
                "redis:6379", self.redis.address
            )
            for name, value in variables.items()
        }
        return variables, folders

    def serve(self, platform, service, **changes):
        """Runs a service outside any container. A path that is on no volume is an error."""
        variables, folders = self.settings(platform, service)
        for name, value in variables.items():
            if value.startswith("/"):
                (mount,) = (each for each in folders if value.startswith(f"{each}/"))
                variables[name] = value.replace(mount, str(folders[mount]), 1)
        arguments, _, _ = launch_of(platform, service)
        return serve(self.folder / service, *arguments, **variables | changes)

    def cli(self, holder, target):
        return Cli(
            target,
            POSFEE_TLS_CA=str(self.secrets / "clients/ca.crt"),
            POSFEE_TOKEN_FILE=str(self.secrets / f"clients/{holder}.token"),
        )


def charge_the_example_book(cli):
    for kind in ("assets", "instruments", "marks", "balances", "positions"):
        cli(f"import {kind} {ROOT}/examples/book/{kind}.csv")
    charged = cli.json("round run --all --rate=0.1bp --at-mark --id=first --yes")["round"]
    assert (charged["actor"], charged["assets"][1]["fees"]) == ("operator", "2.60")
    return charged


def assert_console_shows_the_round(site, address):
    trust = ssl.create_default_context(cafile=site.secrets / "clients/ca.crt")
    browser = {"Host": "localhost:8443", "Content-Type": "application/x-www-form-urlencoded"}

    def fetch(path, form=None, headers=browser):
        with closing(HTTPSConnection(address, context=trust, timeout=60)) as connection:
            connection.request("POST" if form else "GET", path, form, headers)
            reply = connection.getresponse()
            return reply.status, reply.headers, reply.read().decode()

    # A probe comes by the pod's address, which is not the public one.
    assert fetch("/healthz", headers={})[0] == 200
    status, headers, _ = fetch("/rounds/first")
    assert (status, headers["Location"].split("?")[0]) == (303, "/sign-in")

    token = (site.secrets / "clients/books.token").read_text()
    _, headers, _ = fetch("/sign-in", urlencode({"token": token, "next": "/"}))
    browser["Cookie"] = headers["Set-Cookie"].split(";")[0]
    status, _, page = fetch("/rounds/first")
    assert (status, "2.60" in re.sub("<[^>]*>", "", page)) == (200, True), page
    assert fetch("/static/console.css")[0] == 200
