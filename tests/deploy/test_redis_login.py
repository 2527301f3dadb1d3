"""Redis ACL users and rediss://, against real servers."""

from urllib.parse import quote

import pytest

from posfee_engine.ledger.errors import PosfeeError
from posfee_gateway.server.settings import Settings
from tests.support.certificates import Authority
from tests.support.processes import RedisProcess, lasting_port
from tests.support.rig import program
from tests.support.venue import open_venue, rate

PASSWORD = "hunter2/@?#&+%41é"
USERS = f"user default off ~* +@all\nuser posfee on >{PASSWORD} ~posfee:* +@all"


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with RedisProcess(tmp_path_factory.mktemp("acl"), users=USERS) as server:
        yield server.address


def assert_runs_a_round(**settings):
    with open_venue(**settings) as venue:
        venue.asset("USD")
        venue.instrument()
        venue.deposit("alice", "100")
        venue.hold("alice", 1)
        assert venue.round(rate("0.01", "100")).assets[0].fees == "1.00"


def refusal_to_start(**settings):
    with pytest.raises(PosfeeError) as raised, open_venue(**settings):
        pass
    assert "hunter2" not in f"{raised.value} {raised.value.details}"
    return raised.value


def test_the_password_may_be_in_the_url(address, ledger_name):
    url = f"redis://posfee:{quote(PASSWORD, safe='')}@{address}"

    assert_runs_a_round(redis_url=url, ledger=ledger_name)
    assert "hunter2" not in repr(Settings(redis_url=url))


def test_the_password_may_be_in_a_file_as_it_is(address, ledger_name, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\n", "utf-8")

    assert_runs_a_round(
        redis_url=f"redis://posfee@{address}",
        redis_password_file=tmp_path / "password",
        ledger=ledger_name,
    )


@pytest.mark.parametrize(
    ("url", "reason"),
    [
        ("redis://posfee:hunter2@{address}", "STORE_DENIED"),
        ("redis://{address}?password=hunter2@", "STORE_DENIED"),
        ("redis://{address}", "STORE_DENIED"),
        ("reddis://posfee:hunter2@{address}", "INVALID_FIELD"),
        ("redis://{address}?pasword=hunter2", "INVALID_FIELD"),
        # Read as URLs are, each of these is a user and the start of a password, taken for a host.
        ("redis://{address}/hunter2@{address}", "INVALID_SETTING"),
        ("redis://{address}?hunter2@{address}", "INVALID_SETTING"),
        ("redis://{address}#hunter2@{address}", "INVALID_SETTING"),
    ],
)
def test_a_login_that_fails_is_explained_without_the_password(address, url, reason):
    assert refusal_to_start(redis_url=url.format(address=address)).reason == reason


def test_a_password_given_as_its_files_name_is_not_repeated(address, tmp_path):
    refusal = refusal_to_start(
        redis_url=f"redis://posfee@{address}", redis_password_file=tmp_path / "hunter2"
    )

    assert str(refusal).startswith("the Redis password file cannot be read")


def test_rediss_checks_the_server_and_shows_a_client_certificate(tmp_path, ledger_name):
    authority, port = Authority(tmp_path), lasting_port()
    (cert, key), (our_cert, our_key) = authority.issue("redis"), authority.issue("gateway")
    tls = {"tls_port": port, "tls_ca_cert_file": authority.cert}
    tls |= {"tls_cert_file": cert, "tls_key_file": key}
    url = f"rediss://posfee:{quote(PASSWORD, safe='')}@127.0.0.1:{port}"
    url += f"?ssl_certfile={our_cert}&ssl_keyfile={our_key}"

    # The embedded server is built without TLS.
    with RedisProcess(tmp_path, program("redis-server"), USERS, **tls):
        assert_runs_a_round(redis_url=f"{url}&ssl_ca_certs={authority.cert}", ledger=ledger_name)
        assert "certificate verify failed" in str(refusal_to_start(redis_url=url))
