"""The client's connection: going on after a break, and saying why it cannot."""

import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from posfee.v1.control_pb2 import AdjustBalancesRequest
from posfee_engine.ledger.limits import MAX_REQUEST_BYTES
from posfee_gateway.client import Client, ResourceExhausted, Unauthenticated, Unavailable, errors
from posfee_gateway.server.access.tokens import Role
from tests.support.certificates import Authority
from tests.support.cli import Cli
from tests.support.processes import Process, lasting_port
from tests.support.venue import open_venue

RETRY_FOR = 2


@contextmanager
def follower(target):
    """The first record that comes after the ledger's first, as a future."""
    with ThreadPoolExecutor(1) as pool, Client(target, retry_for=RETRY_FOR) as client:
        yield pool.submit(next, client.records(after_sequence=1, follow=True))


def test_a_quiet_follower_outlasts_restarts_further_apart_than_it_retries(store):
    address = f"127.0.0.1:{lasting_port()}"
    with open_venue(**store) as steady:
        steady.asset("USD", 2)
        with follower(address) as record:
            for _ in range(2):
                with open_venue(**store, listen=address):
                    time.sleep(RETRY_FOR + 0.2)
            with open_venue(**store, listen=address):
                steady.deposit("alice", "5")
                assert record.result(60).account_id == "alice"


def test_a_follower_gives_up_on_a_gateway_that_stays_away():
    nobody = Client(f"127.0.0.1:{lasting_port()}", retry_for=0.2)
    with nobody, pytest.raises(Unavailable):
        next(nobody.records(follow=True))


class HAProxy(Process):
    """Speaks HTTP/2 to both sides, and resets a call that has been quiet for a moment."""

    def __init__(self, folder, backend):
        super().__init__(folder, ["haproxy", "-db", "-f", "haproxy.cfg"])
        self.port = lasting_port()
        (folder / "haproxy.cfg").write_text(
            "global\n maxconn 100\n"
            "listen posfee\n mode http\n timeout connect 5s\n"
            " timeout client 60s\n timeout server 700ms\n"
            f" bind 127.0.0.1:{self.port} proto h2\n server gateway {backend} proto h2\n"
        )

    def is_ready(self):
        with closing(socket.socket()) as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@pytest.mark.skipif(not shutil.which("haproxy"), reason="needs haproxy on PATH")
def test_a_follower_resumes_after_haproxy_resets_it(usd, tmp_path):
    with (
        HAProxy(tmp_path, usd.gateway.target) as proxy,
        Client(f"127.0.0.1:{proxy.port}", retry_for=RETRY_FOR) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        records = client.records(follow=True)
        assert next(records).sequence == 1
        record = pool.submit(next, records)
        time.sleep(RETRY_FOR + 1.5)
        usd.deposit("alice", "5")
        assert record.result(60).sequence == 2


def test_a_request_over_the_limit_is_told_to_split_and_is_not_in_doubt(venue):
    assert errors.MAX_REQUEST_BYTES == MAX_REQUEST_BYTES
    request = AdjustBalancesRequest(adjustments=[{"account_id": "a" * MAX_REQUEST_BYTES}])
    with Client(venue.gateway.target) as client, pytest.raises(ResourceExhausted) as raised:
        client.call(request)
    assert "at most 64 MiB; nothing was sent, so split it" in str(raised.value)
    assert not raised.value.in_doubt


def test_one_connection_can_carry_several_tokens(secured):
    with Client(secured.target, tls_ca=secured.authority.cert) as client:
        assert client.with_token(secured.tokens[Role.READER]).get_state_of_world().sequence == 0
        with pytest.raises(Unauthenticated):
            client.get_state_of_world()


def complaint(target, flags=""):
    (line,) = Cli(target).failing(f"state --retry-for 0 {flags}").splitlines()
    return line


def test_tls_to_a_plain_gateway(venue):
    said = complaint(venue.gateway.target, "--tls")
    assert "it does not use TLS, and this client does; leave out --tls," in said
    assert said.endswith("(GATEWAY_UNREACHABLE)")


def test_no_tls_or_the_wrong_authority_to_a_gateway_with_tls(secured, tmp_path):
    assert "it uses TLS, and this client does not; pass --tls-ca" in complaint(secured.target)
    assert "not signed by a public authority" in complaint(secured.target, "--tls")
    said = complaint(secured.target, f"--tls-ca {Authority(tmp_path, 'other').cert}")
    assert "not signed by the authority in --tls-ca" in said


def test_a_name_that_the_certificate_does_not_list(files, store):
    files.start(**store, listen="127.0.0.2:0")
    said = complaint(files.target, f"--tls-ca {files.authority.cert}")
    assert "its certificate is for another name; give a name that it lists as --target" in said


def test_a_missing_untrusted_or_mismatched_client_certificate(files, store, tmp_path):
    files.start(**store, client_ca=files.authority.cert)
    trusting = f"--tls-ca {files.authority.cert}"
    assert "pass --tls-cert and --tls-key" in complaint(files.target, trusting)
    cert, key = Authority(tmp_path, "other").issue("stranger")
    said = complaint(files.target, f"{trusting} --tls-cert {cert} --tls-key {key}")
    assert "does not trust the client's certificate; check --tls-cert" in said
    said = complaint(files.target, f"{trusting} --tls-cert {cert} --tls-key {files.key}")
    assert f"--tls-key: {files.key} is not the key of {cert}" in said


@pytest.mark.skipif(not shutil.which("haproxy"), reason="needs haproxy on PATH")
def test_tls_is_not_blamed_when_a_proxy_has_no_gateway_behind_it(tmp_path):
    proxy = HAProxy(tmp_path, f"127.0.0.1:{lasting_port()}")
    settings = tmp_path / "haproxy.cfg"
    passing = settings.read_text().replace("mode http", "retries 0").replace(" proto h2", "")
    settings.write_text(passing)
    with proxy:
        for flags in ("", "--tls"):
            assert "--tls" not in complaint(f"127.0.0.1:{proxy.port}", flags)


def test_a_token_may_keep_the_line_break_of_its_file(secured):
    token = f"{secured.tokens[Role.READER]}\n"
    with Client(secured.target, token=token, tls_ca=secured.authority.cert) as client:
        assert client.get_state_of_world().sequence == 0


def test_the_command_line_says_how_to_give_a_missing_token(secured):
    refusal = Cli(secured.target).failing(f"state --tls-ca {secured.authority.cert}")
    assert "--token-file FILE" in refusal
