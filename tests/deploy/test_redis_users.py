"""What the shipped login may do, and the repairs and renewals that docs/deployment.md advises."""

import re
import shutil
import ssl

import pytest
import redis

from tests.deploy.shipped import make_secrets
from tests.support.books import CHARGE, load_crowd, rounds_paid
from tests.support.cli import Cli
from tests.support.processes import RedisProcess, shipped_users
from tests.support.rig import PATH, ROOT, program, run
from tests.support.venue import open_venue


def forgetful(users):
    """As make-secrets.sh used to write them."""
    users = users.replace("user default off ~* +@all", "user default off")
    return re.sub(r"(~posfee:\*).*", r"\1 +@all -@dangerous +info", users)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with RedisProcess(tmp_path_factory.mktemp("users"), appendfsync="everysec") as server:
        yield server


@pytest.mark.parametrize(
    "command",
    [
        "CONFIG SET appendonly no",
        "FLUSHALL",
        "KEYS *",
        "GET other:key",
        "ACL SETUSER default on",
        "FUNCTION FLUSH",
        "SCRIPT FLUSH",
        "PUBLISH news text",
        "REPLICAOF NO ONE",
    ],
)
def test_the_gateways_login_cannot_reach_past_its_ledgers(server, command):
    with redis.Redis.from_url(server.url) as client:
        assert client.ping()
        with pytest.raises(redis.exceptions.NoPermissionError):
            client.execute_command(*command.split())


@pytest.mark.parametrize("login", ["", "default:anything@"])
def test_nobody_can_log_in_as_the_default_user(server, login):
    with (
        redis.Redis.from_url(f"redis://{login}{server.address}") as client,
        pytest.raises(redis.AuthenticationError),
    ):
        client.dbsize()


def test_the_gateways_login_can_see_that_durability_is_weak(server, caplog):
    with open_venue(redis_url=server.url):
        assert "appendfsync everysec" in caplog.text


def test_an_update_mends_old_secrets_and_changes_no_key_token_or_password(tmp_path):
    secrets = make_secrets(tmp_path)
    acl, added = secrets / "redis/users.acl", "user exporter on >theirs +info\n"
    right = acl.read_text()
    acl.write_text(forgetful(right) + added)
    shutil.rmtree(secrets / "console")
    kept = {file: file.read_bytes() for file in secrets.glob("[cg]*/*")}

    assert run(tmp_path / "make-secrets.sh", PATH=PATH).returncode == 1
    assert run(tmp_path / "make-secrets.sh", "--update", PATH=PATH).returncode == 0

    assert acl.read_text() == right + added
    assert {file: file.read_bytes() for file in kept} == kept
    checked = run("openssl", "verify", "-CAfile", "ca.crt", "tls.crt", cwd=secrets / "console")
    assert checked.returncode == 0, checked.stderr


def test_a_renewal_signs_the_same_keys_for_the_names_given(tmp_path):
    secrets = make_secrets(tmp_path)
    before = {file: file.read_bytes() for file in secrets.glob("*/*")}

    assert run(tmp_path / "make-secrets.sh", "--renew", "fees.example", PATH=PATH).returncode == 0

    renewed = {file for file in before if file.read_bytes() != before[file]}
    assert renewed == {secrets / "gateway/tls.crt", secrets / "console/tls.crt"}
    for file in renewed:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(file, file.with_suffix(".key"))
        trust = "-CAfile", secrets / "clients/ca.crt", "-verify_hostname", "fees.example"
        assert run("openssl", "verify", *trust, file).returncode == 0


@pytest.mark.parametrize("rewritten_before", [False, True])
def test_the_ledger_that_a_restart_dropped_is_rescued_from_the_log(tmp_path, rewritten_before):
    binary = program("redis-server")
    with RedisProcess(tmp_path / "live", binary) as live:
        live.set_users(forgetful(shipped_users()))
        live.restart()
        with open_venue(redis_url=live.url) as venue:
            load_crowd(venue)
            if rewritten_before:
                live.rewrite_log()
            venue.round(CHARGE)
            before = venue.world()
        live.restart()
        if "NOPERM" not in live.output():
            pytest.xfail("this Redis replays its log whatever the default user may do")
        with open_venue(redis_url=live.url) as venue:
            assert not venue.ListRounds().rounds
            venue.asset("LATER")

    shutil.copytree(live.folder / "appendonlydir", tmp_path / "rescue/appendonlydir")
    page = (ROOT / "docs/deployment.md").read_text()
    find, cut = re.findall(r"^ *((?:grep|truncate) .*\.aof)$", page, re.MULTILINE)
    starts = run("sh", "-c", find, cwd=tmp_path).stdout.splitlines()
    _, (file, offset, _) = (start.split(":") for start in starts)
    cut = re.sub(r"\d+ \S+$", f"{offset} {file}", cut)
    assert run("sh", "-c", cut, cwd=tmp_path).returncode == 0

    with RedisProcess(tmp_path / "rescue", binary) as rescue:
        Cli()(f"verify --redis-url {rescue.url}")
        Cli()(f"backup {tmp_path}/rescued.backup --redis-url {rescue.url}")
    with RedisProcess(tmp_path / "empty", binary) as empty:
        Cli()(f"restore {tmp_path}/rescued.backup --redis-url {empty.url}")
        empty.restart()
        with open_venue(redis_url=empty.url) as venue:
            assert (venue.world(), rounds_paid(venue)) == (before, 1)
