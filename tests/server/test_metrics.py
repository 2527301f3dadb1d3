"""What a scrape shows."""

import re
import time
from datetime import timedelta

import pytest

from tests.support.processes import RedisProcess
from tests.support.rig import (
    ANY_PORT,
    ROOT,
    Scrape,
    code_of,
    eventually,
    health_of,
)
from tests.support.venue import INSURANCE, open_venue, rate

KIND = {"kind": "position_fee"}


@pytest.fixture
def venue(store):
    with open_venue(**store, metrics_listen=ANY_PORT) as venue:
        yield venue


def scrape(venue):
    return Scrape(venue.gateway.metrics_target)


def test_rounds_are_counted_with_their_liquidations_and_refusals(usd, ledger_name):
    usd.instrument()
    usd.deposit("alice", "6")
    usd.hold("alice", 1)
    # An alert on an increase needs each series to be there, at 0, beforehand.
    assert scrape(usd)("posfee_liquidations_total", asset="USD") == 0
    assert scrape(usd)("posfee_round_failures_total", **KIND) == 0

    usd.round(rate("0.1", "100"), validate_only=True)
    usd.round(rate("0.1", "100"), round_id="paid")
    code_of(usd.round, rate("0.1", "100"), round_id="paid")
    code_of(usd.round, rate("0.2", "100"), round_id="too high")
    code_of(usd.round, rate("0.2", "100"), validate_only=True)

    found, method = scrape(usd), {"method": "RunPositionFeeRound"}
    assert found("posfee_rpcs_total", **method, code="OK") == 2
    assert found("posfee_rpcs_total", **method, code="FAILED_PRECONDITION") == 2
    assert found("posfee_rpc_duration_seconds_count", **method) == 5
    assert found("posfee_round_duration_seconds_count", **KIND) == 1
    assert found("posfee_round_duration_seconds_sum", **KIND) > 0
    assert found("posfee_round_failures_total", **KIND) == 1
    assert found("posfee_rejections_total", reason="MAINTENANCE_FLOOR_EXCEEDED") == 2
    assert found("posfee_rejections_total", reason="DUPLICATE_ROUND_ID") == 1
    assert found("posfee_liquidations_total", asset="USD") == 1
    assert found("posfee_insurance_fund_balance", asset="USD") == 6
    assert found("posfee_sequence", ledger=ledger_name) == usd.GetStateOfWorld().sequence


def test_each_instrument_shows_the_age_of_its_last_round(usd):
    engine, start = usd.gateway.engine, usd.gateway.engine.clock() + timedelta(days=1)
    for instrument in ("BTC", 'E"T\\H'):
        usd.instrument(instrument)
    engine.clock = lambda: start
    usd.round(rate("0.01", "100"), rate("0.01", "100", 'E"T\\H'))
    engine.clock = lambda: start + timedelta(hours=1)
    usd.round(rate("0.01", "100"))

    engine.clock = lambda: start + timedelta(hours=1, seconds=30)

    found = scrape(usd)
    assert found("posfee_last_round_age_seconds", instrument="BTC", **KIND) == 30
    assert found("posfee_last_round_age_seconds", instrument='E"T\\H', **KIND) == 3630


def test_reversals_settlements_and_transfers_count_once_and_previews_not_at_all(usd):
    def transfer(payer, **fields):
        row = {"from_account_id": payer, "to_account_id": "carol", "asset_id": "USD", "amount": "1"}
        usd.TransferBalances(transfers=[row, row], **fields)

    usd.instrument()
    for account in ("alice", "bob", "carol", INSURANCE):
        usd.deposit(account, "100")
    usd.trade("alice", "bob", 1, "100")
    usd.round(rate("0.01", "100"), round_id="wrong")
    assert scrape(usd)("posfee_transfers_total", payer="system") == 0
    assert scrape(usd)("posfee_last_round_age_seconds", instrument="BTC") is not None

    for preview in (True, False, False):
        common = {"validate_only": preview}
        code_of(usd.ReverseRound, round_id="wrong", reversal_id="undo", **common)
        usd.SettleInstrument(instrument_id="BTC", price="100", request_id="settle", **common)
        transfer(INSURANCE, request_id="refund", **common)
    transfer("alice")
    transfer("bob")
    code_of(usd.ReverseRound, round_id="unknown", reversal_id="other")

    found = scrape(usd)
    assert found("posfee_round_duration_seconds_count", kind="reversal") == 1
    assert found("posfee_round_failures_total", kind="reversal") == 1
    assert found("posfee_settlements_total") == 1
    assert [found("posfee_transfers_total", payer=p) for p in ("system", "customer")] == [2, 4]
    # A settled instrument has no more rounds, so none of them is overdue.
    assert found("posfee_last_round_age_seconds", instrument="BTC") is None


def test_a_gateway_runs_schedules_and_shows_slots_that_ran_were_refused_or_were_missed(usd):
    def at(**later):
        engine.clock = lambda: midnight + timedelta(**later)

    def shown(name):
        return scrape(usd)(f"posfee_schedule_{name}", schedule="hourly")

    engine = usd.gateway.engine
    midnight = (engine.clock() + timedelta(1)).replace(hour=0, minute=0, second=0, microsecond=0)
    usd.instrument()
    usd.deposit("alice", "1")
    usd.hold("alice", 1)
    at(minutes=30)
    schedule = {"id": "hourly", "cron": "0 * * * *", "charges": [rate("0.1", "100")]}
    usd.SetRoundSchedule(schedule=schedule)
    assert [shown(name) for name in ("missed_slots", "last_miss_age_seconds")] == [0, None]

    at(hours=1)
    eventually(lambda: scrape(usd)("posfee_liquidations_total", asset="USD") == 1)
    assert scrape(usd)("posfee_round_duration_seconds_count", **KIND) == 1
    assert shown("overdue_seconds") == 0

    usd.mark("1")
    at(hours=2, seconds=70)
    eventually(lambda: scrape(usd)("posfee_round_failures_total", **KIND))
    assert shown("overdue_seconds") == 70

    at(hours=2, minutes=10)
    eventually(lambda: shown("missed_slots") == 1)
    at(hours=2, minutes=11)
    assert (shown("last_miss_age_seconds"), shown("overdue_seconds")) == (60, 0)


def test_a_wrong_clock_and_a_ledger_that_is_ahead_both_show(usd, monkeypatch):
    engine, day = usd.gateway.engine, timedelta(1)
    found = scrape(usd)
    assert abs(found("posfee_clock_skew_seconds")) < 30
    assert found("posfee_ledger_time_ahead_seconds") == 0

    with monkeypatch.context() as patch:
        patch.setattr(engine, "clock", lambda: engine.journal.clock() + day)
        usd.asset("EUR")
    monkeypatch.setattr(time, "time", lambda real=time.time: real() + 8 * day.total_seconds())

    found = scrape(usd)
    assert round(timedelta(seconds=found("posfee_clock_skew_seconds")) / day, 3) == 8
    assert round(timedelta(seconds=found("posfee_ledger_time_ahead_seconds")) / day, 3) == 1
    assert (found("posfee_commits_total"), found("posfee_committed_writes_total")) == (2, 2)


def test_the_manual_explains_every_metric_task_and_alert(venue):
    page, found = (ROOT / "docs/monitoring.md").read_text(), scrape(venue)
    names = re.findall(r"^# TYPE posfee_(\S+)", found.text, re.MULTILINE)
    names += {sample.labels["task"] for sample in found.samples if "task" in sample.labels}
    names += re.findall(r"alert: (\w+)", (ROOT / "deploy/prometheus/alerts.yml").read_text())

    assert {"rpcs_total", "retention", "PosfeeDown"} <= set(names)
    assert [name for name in names if f"`{name}`" not in page] == []


def test_a_consumers_lag_is_the_records_that_it_has_not_acknowledged(usd):
    usd.RegisterConsumer(consumer_id="books")
    for amount in "123":
        usd.deposit("alice", amount)
    assert scrape(usd)("posfee_consumer_lag_records", consumer="books") == 4

    usd.AcknowledgeRecords(consumer_id="books", sequence=3)

    assert scrape(usd)("posfee_consumer_lag_records", consumer="books") == 1


def test_a_damaged_access_file_shows_and_the_last_tokens_stay_in_force(files, store):
    files.start(**store, metrics_listen=ANY_PORT)
    assert scrape(files)("posfee_task_ok", task="access_reload") == 1

    files.access_file.write_text("{")

    eventually(lambda: scrape(files)("posfee_task_ok", task="access_reload") == 0)
    assert code_of(files.client("reader").GetStateOfWorld) == "OK"
    assert code_of(files.client().GetStateOfWorld) == "UNAUTHENTICATED"


def test_lost_history_and_a_lost_redis_each_show_while_the_process_stays_live(tmp_path):
    def state():
        found = scrape(venue)
        flags = found("posfee_store_up"), found("posfee_journal_diverged")
        return *flags, health_of(venue.channel), health_of(venue.channel, "liveness")

    with (
        RedisProcess(tmp_path, appendonly="no") as redis,
        open_venue(redis_url=redis.url, metrics_listen=ANY_PORT) as venue,
    ):
        venue.asset("USD")
        assert state() == (1, 0, "SERVING", "SERVING")

        redis.kill()
        eventually(lambda: state() == (0, 0, "NOT_SERVING", "SERVING"))
        assert scrape(venue)("posfee_insurance_fund_balance", asset="USD") == 0

        redis.start()
        eventually(lambda: state() == (1, 1, "NOT_SERVING", "SERVING"))
