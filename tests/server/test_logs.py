"""What the log says, and what it never says."""

import json
import logging

import grpc
import pytest

from posfee_gateway.server.access.tokens import digest
from posfee_gateway.server.monitoring import refusals
from posfee_gateway.server.monitoring.logs import Formatter, LogFormat
from tests.support.processes import RedisProcess
from tests.support.rig import (
    Secured,
    code_of,
    eventually,
    refusal_of,
    serve,
)
from tests.support.venue import INSURANCE, Venue, rate

PASSWORD = "correct-horse"


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A process at debug level that has run a round, refused callers, and lost its Redis."""
    folder, users = tmp_path_factory.mktemp("logs"), f"user default on >{PASSWORD} ~* +@all"
    with Secured(folder) as files, RedisProcess(folder / "redis", users=users) as redis:
        url = f"redis://:{PASSWORD}@{redis.address}"
        variables = {f"POSFEE_{name.upper()}": file for name, file in files.settings.items()}
        with serve(folder, "serve", "--redis-url", url, "--log-level=debug", **variables) as served:
            files.target = served.address()
            admin = files.client("admin")
            admin.asset("USD")
            admin.instrument()
            admin.round(rate("0.01", "100"), round_id="fee-1")
            code_of(admin.round, rate("0.5", "100"), round_id="fee-2")
            code_of(files.client("feeder").round, rate("0.01", "100"))
            code_of(files.client(files.tokens["reader"][:-1]).GetStateOfWorld)
            code_of(admin.GetRound, round_id=files.tokens["admin"])
            with grpc.insecure_channel(files.target) as plain:
                code_of(Venue(plain).GetStateOfWorld)
            redis.kill()
            served.outage = refusal_of(admin.GetStateOfWorld)
            eventually(lambda: "following the journal failed" in served.log)
        served.files = files
    return served


def test_every_line_is_json_with_a_time_a_level_and_the_ledger(day):
    for line in map(json.loads, day.log.splitlines()):
        assert line.keys() >= {"time", "level", "message", "logger"}
        assert line["ledger"] == "default"


def test_a_round_is_logged_with_its_caller_and_its_outcome(day):
    fields = ("level", "round_id", "actor", "code", "reason")
    rounds = [each for each in day.events("call") if each["method"] == "RunPositionFeeRound"]

    assert [tuple(map(each.get, fields)) for each in rounds] == [
        ("info", "fee-1", "the-admin", "OK", None),
        ("info", "fee-2", "the-admin", "FAILED_PRECONDITION", "MAINTENANCE_FLOOR_EXCEEDED"),
        ("warning", None, "the-feeder", "PERMISSION_DENIED", "ROLE_TOO_LOW"),
    ]


def test_no_secret_reaches_the_log_or_an_error(day):
    tokens = day.files.tokens.values()
    secrets = [PASSWORD, day.files.key.read_text().split("\n")[1], *map(digest, tokens)]
    secrets += [token[7:30] for token in tokens]

    assert day.outage.reason == "STORE_UNAVAILABLE"
    assert [each for each in secrets if each in f"{day.log} {day.outage}"] == []


def test_a_password_on_the_command_line_draws_a_warning(day):
    assert "the Redis password shows in process listings" in day.log


def formatted(log_format, message):
    record = logging.makeLogRecord({"msg": message, "levelname": "INFO", "created": 0})
    return Formatter(log_format, "main").format(record)


def test_users_text_cannot_forge_a_line_or_steer_a_terminal():
    line = formatted(LogFormat.TEXT, "a\nb\x1b[2J")

    assert line == r"1970-01-01T00:00:00.000Z INFO a\nb\x1b[2J"


@pytest.mark.parametrize("log_format", LogFormat)
def test_a_password_in_a_librarys_message_is_blanked(log_format):
    line = formatted(log_format, "redis://ops:hunter2@db:6379 or unix:///s?password=hunter2&db=1")

    assert "redis://***@db:6379 or unix:///s?password=***&db=1" in line


def test_a_fault_in_the_gateway_is_logged_and_not_shown_to_the_caller(venue, monkeypatch, caplog):
    monkeypatch.setattr(venue.gateway.engine, "execute", lambda *_, **__: {}["private detail"])

    refusal = refusal_of(venue.asset, "USD")

    assert (refusal.code, refusal.reason) == ("INTERNAL", "INTERNAL")
    assert "private detail" not in repr(refusal)
    assert "KeyError: 'private detail'" in caplog.text


def test_every_refusal_of_access_has_a_line(secured, caplog):
    admin, feeder, nobody = map(secured.client, ("admin", "feeder", None))
    admin.asset("USD")
    admin.deposit(INSURANCE, "5")
    admin.RegisterConsumer(consumer_id="books", token_name="the-reader")
    attempts = {
        "TOKEN_MISSING": nobody.GetStateOfWorld,
        "TOKEN_INVALID": secured.client("guess").StreamRecords,
        "ROLE_TOO_LOW": feeder.asset,
        "ADMIN_REQUIRED": lambda: feeder.deposit(INSURANCE, "-1"),
        "CONSUMER_BOUND": lambda: feeder.AcknowledgeRecords(consumer_id="books", sequence=1),
    }

    for attempt in [*attempts.values()] * 3:
        code_of(attempt)

    def lines():
        return [line for line in caplog.records if getattr(line, "event", "") == "call"]

    eventually(lambda: len(lines()) >= 3 * len(attempts))
    assert sorted(line.reason for line in lines()) == sorted([*attempts] * 3)
    assert {line.levelname for line in lines()} == {"WARNING"}


def test_a_flood_with_no_token_is_counted_and_hides_no_known_callers_refusal(
    secured, caplog, monkeypatch
):
    monkeypatch.setattr(refusals, "MAX_ANONYMOUS_LINES_A_MINUTE", 2)
    nobody = secured.client()

    for _ in range(10):
        code_of(nobody.GetStateOfWorld)
    code_of(secured.client("reader").asset)

    eventually(lambda: sum(getattr(line, "calls", 0) for line in caplog.records) == 8)
    assert (caplog.text.count("TOKEN_MISSING"), caplog.text.count("ROLE_TOO_LOW")) == (2, 1)
