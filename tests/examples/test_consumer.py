"""examples/consumer copies each record once, through a kill in the middle of a transaction."""

import sqlite3
import sys
from contextlib import closing

from tests.support.books import CHARGE, load_crowd
from tests.support.rig import ROOT, Process, eventually, run
from tests.support.venue import new_id, open_venue

PROGRAM = (sys.executable, ROOT / "examples/consumer/follow.py")

# Holds the consumer inside a transaction, after it has written its cursor and the balances.
STALL = """
CREATE TRIGGER stall AFTER INSERT ON records WHEN new.sequence = {} BEGIN
    SELECT count(*) FROM (
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2e9)
        SELECT i FROM n
    );
END
"""


def is_being_written(database):
    try:
        database.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError:
        return True
    database.execute("ROLLBACK")
    return False


def test_a_kill_midway_loses_and_repeats_nothing(venue, store, tmp_path):
    load_crowd(venue).RegisterConsumer(consumer_id="books")
    path, target = tmp_path / "books.db", venue.gateway.target
    command = (*PROGRAM, path, "--consumer", "books")

    def acknowledged():
        return venue.GetConsumer(consumer_id="books").consumer.acknowledged_sequence

    following = Process(tmp_path / "consumer", [*command, "--follow"], POSFEE_TARGET=target)
    with following, closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
        loaded = venue.GetStateOfWorld().sequence
        eventually(lambda: acknowledged() == loaded)
        database.execute(STALL.format(loaded + 50))
        charges = venue.records("position_fee", round_id=venue.round(CHARGE).round_id)
        before_charges = charges[0].sequence - 1
        eventually(lambda: acknowledged() == before_charges and is_being_written(database))
        following.kill()
        assert database.execute("SELECT sequence FROM cursor").fetchone() == (before_charges,)
        database.execute("DROP TRIGGER stall")

        venue.deposit("whale", "1" * 34 + ".01")
        done = run(*command, POSFEE_TARGET=target)
        assert done.returncode == 0, done.stderr
        first, *parts = venue.world()
        stored = [row[0] for row in database.execute("SELECT sequence FROM records")]
        assert stored == list(range(1, first.sequence + 1))
        assert acknowledged() == first.sequence
        assert set(database.execute("SELECT * FROM balances")) == {
            (account.id, each.asset_id, each.balance)
            for part in parts
            for account in part.accounts
            for each in account.balances
        }

    with open_venue(**store | {"ledger": new_id()}) as other:
        refused = run(*PROGRAM, path, POSFEE_TARGET=other.gateway.target)
    assert (refused.returncode, "JOURNAL_DIVERGED" in refused.stderr) == (1, True)
