import http.client
import json

import pytest

from posfee_gateway.api import METHODS
from posfee_gateway.console import json_routes
from tests.console.visitor import JSON, Visitor, route_of, running_console
from tests.support.rig import eventually, free_port
from tests.support.venue import rate

ROUND = {"round_id": "fee-1", "charges": [rate("0.001", "100")]}


def test_a_round_is_previewed_run_and_then_a_duplicate(book, web):
    preview = web.call("RunPositionFeeRound", **ROUND, validate_only=True)
    assert preview.json["round"]["assets"][0]["fees"] == "2.50"
    assert book.balance("ann") == "1000.00"
    assert web.call("RunPositionFeeRound", **ROUND).json["round"]["validate_only"] is False
    again = web.call("RunPositionFeeRound", **ROUND)
    assert again.refusal == (409, "DUPLICATE_ROUND_ID")
    assert again.json["error"]["metadata"]["same_request"] == "true"
    assert book.balance("ann") == "999.00"


def test_no_slip_in_asking_for_a_preview_runs_the_round(book, web):
    path, fields = route_of("RunPositionFeeRound"), json.dumps(ROUND)[:-1]
    for ending in (
        ', "validate_onyl": true}',
        ', "validate_only": "true"}',
        ', "validate_only": null}',
        ', "validate_only": true, "validateOnly": false}',
        ', "max_liquidated_accounts": 0.5}',
        '} {"validate_only": true}',
    ):
        assert web.send("POST", path, fields + ending, JSON).refusal == (400, "INVALID_JSON")
    in_the_url = web.send("POST", f"{path}?validate_only=true", fields + "}", JSON)
    assert in_the_url.refusal == (400, "INVALID_JSON")
    assert book.balance("ann") == "1000.00"


def test_a_body_that_is_not_a_request_is_a_400(web):
    path = route_of("GetAccount")
    for body in (b"[]", b"{", b"\xff", b"[" * 100_000, b'{"account_id": "\\ud800"}', b"1e999999"):
        assert web.send("POST", path, body, JSON).refusal == (400, "INVALID_JSON")
    assert web.call("GetAccount", account_id=7).refusal == (400, "INVALID_JSON")
    assert web.send("POST", path, "{}").refusal == (415, "WRONG_CONTENT_TYPE")
    assert web.send("GET", path).refusal == (405, "WRONG_HTTP_METHOD")
    assert web.send("POST", path + "s", "{}", JSON).refusal == (404, "METHOD_NOT_FOUND")


def test_the_gateways_refusals_keep_their_reasons(book, web):
    assert web.call("GetAccount", account_id="nobody").refusal == (404, "ACCOUNT_NOT_FOUND")
    heavy = {"round_id": "fee-1", "charges": [rate("0.01", "100")], "max_liquidated_accounts": 0}
    assert web.call("RunPositionFeeRound", **heavy).refusal == (400, "TOO_MANY_LIQUIDATIONS")
    bad = web.call("RunPositionFeeRound", round_id="fee-1", charges=[rate("lots", "100")])
    assert bad.json["error"]["metadata"]["field"] == "charges[0].simple_rate.rate"


def test_every_method_has_a_route(web):
    for method in METHODS:
        reply = web.call(method, no_such_field=1)
        assert reply.refusal == (400, "INVALID_JSON")
        assert f"{method}Request" in reply.json["error"]["message"]


def test_a_stream_is_one_object_a_line(book, web):
    book.deposit("ann", "1")
    reply = web.call("StreamRecords", account_id="ann")
    assert reply.headers["Content-Type"] == "application/x-ndjson"
    lines = [json.loads(line) for line in reply.body.splitlines()]
    assert [line["records"][0]["balance_change"] for line in lines] == ["1000.00", "0.00", "1.00"]
    assert web.call("StreamRecords", after_sequence=-1).refusal == (400, "INVALID_FIELD")


def follow(web):
    connection = web.connect()
    body = json.dumps({"follow": True, "account_id": "dee"})
    connection.request("POST", route_of("StreamRecords"), body, JSON)
    return connection, connection.getresponse()


def test_a_follower_gets_new_records_and_frees_its_place_when_it_leaves(book):
    with running_console(book.gateway.target) as console:
        web, places = Visitor(console.url), console.site.streams.places
        places.total_tokens = 1
        connection, lines = follow(web)
        book.deposit("dee", "7")
        assert json.loads(lines.readline())["records"][0]["balance_change"] == "7.00"
        assert web.call("StreamRecords").refusal == (429, "TOO_MANY_STREAMS")
        connection.close()
        eventually(lambda: web.call("StreamRecords").status == 200)


def test_a_stream_that_breaks_off_cannot_pass_for_a_whole_one(book):
    with running_console(book.gateway.target) as console:
        book.deposit("dee", "7")
        connection, lines = follow(Visitor(console.url))
        lines.readline()
    assert json.loads(lines.readline())["error"]["reason"] == "CONSOLE_STOPPED"
    with pytest.raises(http.client.IncompleteRead):
        lines.read()
    connection.close()


def test_a_body_past_the_limit_is_refused_with_or_without_its_length(web, monkeypatch):
    path = route_of("GetAccount")
    declared = JSON | {"Content-Length": str(json_routes.MAX_JSON_BYTES + 1)}
    assert web.send("POST", path, None, declared).refusal == (413, "BODY_TOO_LARGE")
    monkeypatch.setattr(json_routes, "MAX_JSON_BYTES", 10)
    assert web.send("POST", path, iter([b" " * 11]), JSON).refusal == (413, "BODY_TOO_LARGE")


def test_with_its_gateway_away_the_console_says_so_and_stays_healthy():
    with running_console(f"127.0.0.1:{free_port()}") as console:
        web = Visitor(console.url)
        reply, page = web.call("RunPositionFeeRound", **ROUND), web.get("/rounds")
        assert reply.refusal == (503, "GATEWAY_UNREACHABLE")
        assert reply.json["error"]["in_doubt"] is False
        assert page.status == 503
        assert "The ledger cannot be reached" in page.text
        assert web.get("/healthz").body == "ok\n"
