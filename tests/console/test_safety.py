"""Who may use the console, from where, and with whose power."""

import ssl
from urllib.parse import urlencode

import pytest

from posfee_gateway.client import Unavailable
from posfee_gateway.console.sign_ins import MAX_SIGN_IN_SECONDS, MAX_SIGN_INS, SignIns
from posfee_gateway.server.access.tokens import Role, revoke_token
from tests.console.visitor import FORM, JSON, Visitor, route_of, running_console
from tests.support.cli import Cli
from tests.support.rig import eventually
from tests.support.venue import rate

PUBLIC = "fees.example.com"


@pytest.fixture
def ledger(guarded):
    admin = guarded.client(Role.ADMIN)
    admin.asset()
    admin.instrument()
    admin.deposit("ann", "1000")
    admin.hold("ann", 10)
    return admin


def signed_in(guarded, role):
    web = Visitor(guarded.url)
    web.sign_in(guarded.tokens[role])
    return web


def test_nothing_shows_before_signing_in_and_then_the_page_asked_for_does(guarded, ledger):
    web = Visitor(guarded.url)
    for path in ("/", "/risk", "/downloads/rounds/fee-1", "/accounts/ann?asset=USD"):
        form = web.get(path)
        assert form.path.startswith("/sign-in")
    assert web.call("GetStateOfWorld").status == 401
    for wrong in ("", "wrong", "two words", "é"):
        assert web.submit(form, "/sign-in", {"token": wrong}).status == 401
    page = web.submit(form, "/sign-in", {"token": guarded.tokens[Role.READER]})
    assert page.path == "/accounts/ann?asset=USD"
    assert "1,000.00 USD" in page.text


def test_a_reader_cannot_write_even_with_an_admins_confirmation(guarded, ledger):
    admin, reader = signed_in(guarded, Role.ADMIN), signed_in(guarded, Role.READER)
    preview = admin.submit(admin.get("/new-round"), "/new-round/preview", {"rate": "1%"})
    assert "New round" not in reader.get("/").links
    assert reader.submit(preview, "/new-round/run").status == 403
    fields = {"round_id": "fee-1", "charges": [rate("0.01", "100")]}
    assert reader.call("RunPositionFeeRound", guarded.tokens[Role.READER], **fields).status == 403
    assert ledger.balance("ann") == "1000.00"
    assert "Asked for by the-admin" in admin.submit(preview, "/new-round/run").text


def test_the_cookie_holds_no_token_opens_no_json_route_and_ends_at_sign_out(guarded):
    web = signed_in(guarded, Role.ADMIN)
    (cookie,) = web.cookies.values()
    key = cookie.value
    assert (cookie["httponly"], cookie["samesite"]) == (True, "lax")
    assert guarded.tokens[Role.ADMIN] not in key
    assert web.call("GetStateOfWorld").status == 401
    web.submit(web.get("/"), "/sign-out")
    assert Visitor(guarded.url, Cookie=f"{cookie.key}={key}").get("/").path.startswith("/sign-in")


def test_a_revoked_token_ends_its_sign_in(guarded):
    web = signed_in(guarded, Role.READER)
    assert web.get("/").path == "/"
    revoke_token(guarded.access_file, "the-reader")
    eventually(lambda: web.get("/").path.startswith("/sign-in"))


def test_signing_in_never_leads_to_another_site(guarded):
    for elsewhere in ("//example.com", "/\\example.com", "https://example.com", "/\t/example.com"):
        fields = urlencode({"token": guarded.tokens[Role.READER], "next": elsewhere})
        assert (
            Visitor(guarded.url).send("POST", "/sign-in", fields, FORM).headers["Location"] == "/"
        )


def test_sign_ins_expire_and_one_token_cannot_push_out_anothers():
    now = 0
    sign_ins = SignIns(lambda: now)
    other, first = sign_ins.begin("other"), sign_ins.begin("busy")
    for _ in range(MAX_SIGN_INS):
        sign_ins.begin("busy")
    assert (sign_ins.token_of(other), sign_ins.token_of(first)) == ("other", None)
    now = MAX_SIGN_IN_SECONDS
    assert sign_ins.token_of(other) is None


def test_a_foreign_host_or_origin_is_refused(book, web):
    page = web.submit(web.get("/new-round"), "/new-round/preview", {"rate": "1%"})
    form = urlencode(page.forms["/new-round/run"])
    for headers, reason in (
        ({"Host": "example.com"}, "FOREIGN_HOST"),
        ({"Host": "localhost.example.com"}, "FOREIGN_HOST"),
        ({"Origin": "https://example.com"}, "FOREIGN_ORIGIN"),
        ({"Origin": "http://127.0.0.1:1"}, "FOREIGN_ORIGIN"),
        ({"Origin": "null"}, "FOREIGN_ORIGIN"),
        ({"Sec-Fetch-Site": "same-site"}, "FOREIGN_ORIGIN"),
    ):
        assert web.send("POST", "/new-round/run", form, FORM | headers).refusal == (403, reason)
        call = web.send("POST", route_of("GetStateOfWorld"), "{}", JSON | headers)
        assert call.refusal == (403, reason)
    assert web.send("GET", "/", None, {"Host": "example.com"}).status == 403
    assert web.get(f"/new-round/run?{form}").status == 404
    assert book.balance("ann") == "1000.00"


def test_every_reply_forbids_scripts_and_frames(web):
    for path in ("/", "/nowhere", "/static/console.css", route_of("GetAccount")):
        policy = web.get(path).headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "script-src" not in policy


def test_a_form_past_its_limit_is_refused(web):
    assert web.send("POST", "/sign-in", None, FORM | {"Content-Length": "99999"}).status == 413
    assert web.send("POST", "/new-round", "a=1&" * 20_001, FORM).status == 400


def test_over_tls_it_answers_to_its_public_name_alone_with_a_secure_cookie(guarded):
    settings = {"server_cert": guarded.cert, "server_key": guarded.key}
    authority = guarded.authority.cert
    with running_console(
        guarded.target, authority, public_urls=[f"https://{PUBLIC}"], **settings
    ) as console:
        address, tls = f"https://{console.address}", ssl.create_default_context(cafile=authority)
        assert Visitor(address, tls).get("/").refusal == (403, "FOREIGN_HOST")
        assert Visitor(address, tls).get("/healthz").status == 200
        web = Visitor(address, tls, Host=PUBLIC, Origin=f"https://{PUBLIC}")
        page = web.sign_in(guarded.tokens[Role.READER])
    assert "This ledger is empty" in page.text
    assert "Strict-Transport-Security" in page.headers
    (cookie,) = web.cookies.values()
    assert cookie.key.startswith("__Host-")
    assert cookie["secure"]


def test_a_console_for_other_machines_refuses_a_gateway_that_asks_for_no_token(venue):
    settings = {"behind_proxy": True, "public_urls": [f"https://{PUBLIC}"]}
    with (
        pytest.raises(Unavailable, match="--access-file"),
        running_console(venue.gateway.target, **settings),
    ):
        pass


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        ("--listen 0.0.0.0:0", "needs TLS"),
        (f"--public-url https://{PUBLIC}", "needs TLS"),
        ("--behind-proxy", "--public-url: is needed"),
        (f"--behind-proxy --public-url http://{PUBLIC}", "must be https://HOST"),
        ("--server-cert tls.crt", "goes together with --server-key"),
        ("--listen 127.0.0.1:0 --server-cert none.crt --server-key none.key", "cannot read it"),
        ("--listen 8080", "must be HOST:PORT"),
    ],
)
def test_the_command_refuses_unsafe_or_mistaken_settings(venue, flags, problem):
    assert problem in Cli(venue.gateway.target).failing(f"console {flags}")
