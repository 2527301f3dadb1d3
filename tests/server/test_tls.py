"""TLS, mutual TLS, and the addresses that call for them."""

import grpc
import pytest

from posfee_engine.ledger.errors import BadSetup
from posfee_gateway.server.settings import Settings
from tests.support.certificates import Authority
from tests.support.rig import code_of, eventually
from tests.support.venue import Venue


def test_a_tls_gateway_does_not_answer_in_plain_text(secured):
    with grpc.insecure_channel(secured.target) as channel:
        assert code_of(Venue(channel).GetStateOfWorld) == "UNAVAILABLE"


def test_mutual_tls_needs_a_certificate_from_its_authority_and_a_token_too(files, store, tmp_path):
    files.start(**store, client_ca=files.authority.cert)
    known, stranger = files.authority.issue("desk"), Authority(tmp_path, "other").issue("stranger")

    assert code_of(files.client("reader", known).GetStateOfWorld) == "OK"
    assert code_of(files.client(None, known).GetStateOfWorld) == "UNAUTHENTICATED"
    assert code_of(files.client("reader", stranger).GetStateOfWorld) == "UNAVAILABLE"
    assert code_of(files.client("reader").GetStateOfWorld) == "UNAVAILABLE"


def test_without_tokens_a_write_is_recorded_under_the_certificates_name(files, store):
    files.start(**store, client_ca=files.authority.cert, access_file=None)
    desk = files.client(None, files.authority.issue("desk"))

    desk.asset("USD")

    assert [reply.entry.actor for reply in desk.StreamRecords()] == ["cert:desk"]


def test_a_renewed_certificate_is_served_without_a_restart(secured, tmp_path):
    connected, successor = secured.client("reader"), Authority(tmp_path, "successor")
    connected.GetStateOfWorld()

    assert successor.issue("gateway") == (secured.cert, secured.key)

    eventually(lambda: code_of(secured.client("reader", (), successor).GetStateOfWorld) == "OK")
    assert code_of(connected.GetStateOfWorld) == "OK"


def test_an_unusable_tls_file_is_named_with_its_fault(files, store, tmp_path):
    _, other_key = files.authority.issue("other")
    locked_cert, locked_key = files.authority.issue("locked", passphrase=b"secret")

    for settings, problem in (
        ({"server_key": tmp_path / "absent"}, "server key .*absent cannot be read"),
        ({"server_key": other_key}, "gateway.crt is not a PEM certificate whose key is in .*other"),
        ({"server_cert": locked_cert, "server_key": locked_key}, "locked.key is encrypted"),
        ({"client_ca": files.access_file}, "client CA .* holds no PEM certificate"),
    ):
        with pytest.raises(BadSetup, match=problem):
            files.start(**store, **settings)


# Making Settings opens no socket, so none of these addresses is ever bound or looked up.
@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.7", "localhost.example", "0"])
def test_an_address_beyond_loopback_needs_both_tls_and_tokens(host):
    listen = {"listen": f"{host}:50051"}
    tls, tokens = {"server_cert": "cert", "server_key": "key"}, {"access_file": "access"}

    for given, missing in (({}, "TLS .* and tokens"), (tls, "tokens"), (tokens, "TLS")):
        with pytest.raises(BadSetup, match=f"needs {missing} .*--allow-insecure"):
            Settings(**listen, **given)
    assert not Settings(**listen, **tls, **tokens).missing_protection
    assert Settings(**listen, allow_insecure=True).missing_protection


@pytest.mark.parametrize("host", ["127.0.0.1", "127.8.8.8", "[::1]", "localhost"])
def test_loopback_needs_neither(host):
    assert not Settings(listen=f"{host}:50051").missing_protection


def test_by_default_the_api_is_on_loopback_and_no_other_port_is_open():
    assert list(map(str, Settings().addresses().values())) == ["127.0.0.1:50051"]
