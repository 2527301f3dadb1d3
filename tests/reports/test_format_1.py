"""A ledger and an archive that the first release wrote give whole answers in every later read."""

import shutil

import pytest

from tests.reports.books import (
    assert_balances_run_from_zero,
    assert_exported_alike,
    assert_revenue_reconciles,
    revenue,
    statement,
    statements,
)
from tests.state.views import assert_every_view_agrees
from tests.store.test_format import FORMATS
from tests.support.cli import Cli
from tests.support.venue import open_venue


@pytest.fixture
def old(redis_url, tmp_path, ledger_name):
    archive = tmp_path / "archive"
    shutil.copytree(FORMATS / "1/archive/fixture", archive / ledger_name)
    Cli()(f"restore {FORMATS}/1/ledger.backup --redis-url {redis_url} --ledger {ledger_name}")
    with open_venue(redis_url=redis_url, ledger=ledger_name, archive_dir=archive) as venue:
        yield venue


def test_the_state_reads_the_same_every_way(old):
    assert_every_view_agrees(old)


def test_statements_and_revenue_are_whole_before_and_after_more_is_archived(old, store, tmp_path):
    lines, rows = statements(old), revenue(old)
    for each in lines.values():
        assert_balances_run_from_zero(each)
    assert_revenue_reconciles(rows, lines)
    assert len({row.scheme for row in rows}) == 5
    charge = lines["a3"][0]
    assert (charge.round_id, charge.rate, charge.price) == ("wide", "0.0123", "100")

    busiest = sorted(lines, key=lambda account: -len(lines[account]))[:3]
    old.RemoveConsumer(consumer_id="books")
    old.ArchiveRecords(through_sequence=old.GetStateOfWorld().sequence)
    with old.gateway.engine.journal.connection.use() as redis:
        redis.delete(old.gateway.engine.journal.keys.named("revenue"))
    with open_venue(**store, archive_dir=tmp_path / "archive") as fresh:
        assert revenue(fresh) == rows
    for account in [*busiest, "a3"]:
        assert statement(old, account, page_size=1_000) == lines[account]
        assert_exported_alike(old, account, lines[account], tmp_path / "archive")
