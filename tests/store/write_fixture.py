"""Write `formats/N` for the format that this tree stores: python -m tests.store.write_fixture

It refuses a format that has been released. It fails if the ledger would lack a kind of write, of
record or of register, so add any new one to `send_the_rest`.
"""

import gc
import io
import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest import mock

from posfee_engine.ledger.registers import Register
from posfee_engine.rules.catalog import RECORD_KINDS
from posfee_engine.rules.command import Command
from posfee_engine.scheduler import Scheduler
from posfee_engine.store.format import FORMAT
from posfee_engine.store.receipts import Receipts
from tests.model.machine import walk
from tests.model.twins import Twins
from tests.store.recording import Recording, save, send_batches
from tests.store.test_format import FORMATS, answers
from tests.support.books import HOLDERS
from tests.support.cli import Cli
from tests.support.rig import ROOT
from tests.support.servers import chosen_server
from tests.support.venue import INSURANCE, open_venue, rate

# Long past, so that nothing in the ledger depends on the day when it is opened.
START = datetime(2020, 1, 6, 12, tzinfo=UTC)


class RecordedTwins(Twins):
    def __init__(self, redis_url):
        self.sent = []
        super().__init__(redis_url, ledger="fixture")

    def restart(self):
        if not self.sent:
            self._now = START
        super().restart()
        self.venue = Recording(self.venue, self.sent)


def set_clock(venue, time):
    venue.gateway.engine.clock = lambda: time


def send_the_rest(venue):
    """What the model's walk does not reach."""
    now = venue.gateway.engine.replica.ledger.time
    set_clock(venue, now)
    for schedule in venue.ListRoundSchedules().schedules:
        venue.DeleteRoundSchedule(schedule_id=schedule.id)
    send_batches(venue)
    venue.asset("WIDE", 18)
    venue.instrument("WIDE", "WIDE", max_mark_age=timedelta(days=30))
    for number in range(HOLDERS):
        venue.deposit(f"a{number}", str(number * 10**9), "WIDE", request_id=str(number))
    held = {"instrument_id": "WIDE", "entry_price": "99"}
    venue.SetPositions(
        positions=[held | {"account_id": f"a{n}", "size": 7**n % 10**9} for n in range(HOLDERS)]
    )
    for rows in (1, 70):
        paid = {"account_id": "a1", "asset_id": "WIDE", "amount": "1", "memo": "Wire"}
        venue.AdjustBalances(
            adjustments=[paid | {"adjustment_id": f"tx-{rows}-{n}"} for n in range(rows)]
        )
    moved = {"from_account_id": "a99", "to_account_id": "a1", "asset_id": "WIDE", "amount": "5"}
    venue.TransferBalances(transfers=[moved | {"memo": "Loan"}])
    for time in (now, now - timedelta(seconds=1)):
        venue.SetMarkPrices(prices=[{"instrument_id": "WIDE", "price": "100", "time": time}])
    venue.UpdateInstrument(
        instrument={"id": "WIDE", "initial_margin_rate": "0.2"},
        update_mask={"paths": ["initial_margin_rate"]},
    )
    venue.instrument("RESTING", "WIDE")
    shares = {"venue_account_id": "a1", "max_entitlement": "0.5", "insurance_entitlement": "0.2"}
    venue.SetMinoritySchedule(instrument_id="RESTING", schedule=shares)
    for order_id in ("kept", "cancelled"):
        venue.PlaceOrder(instrument_id="RESTING", order_id=order_id, account_id="a9", notional="9")
    venue.CancelOrder(instrument_id="RESTING", order_id="cancelled")
    venue.CreateSnapshot()

    venue.round(rate("0.0123", "100", "WIDE"), round_id="wide")
    venue.round(rate("0.0002", "100", "BATCH"), round_id="mistake", max_liquidated_accounts=0)
    venue.ReverseRound(round_id="mistake", reversal_id="undone")
    run_schedules(venue, now)
    # The clock is now behind the ledger.
    set_clock(venue, now)
    venue.SettleInstrument(instrument_id="BATCH", price="100.5", counterparty_account_id=INSURANCE)


def run_schedules(venue, now):
    """One slot is missed, one runs and one is refused. None is left to run in a later test."""
    venue.hold("penniless", 1, instrument="WIDE")
    schedules = [
        {"id": id, "cron": "0 * * * *", "time_zone": "Europe/Paris", "grace": timedelta(minutes=5)}
        | {"charges": [rate("0.0001", "100", instrument)], "max_liquidated_accounts": 0}
        for id, instrument in (("hourly", "BATCH"), ("refused", "WIDE"))
    ]
    for schedule in schedules:
        venue.SetRoundSchedule(schedule=schedule)
    set_clock(venue, now + timedelta(hours=2))
    Scheduler(venue.gateway.engine).tick()
    venue.SetRoundSchedule(schedule=schedules[0] | {"paused": True})
    venue.DeleteRoundSchedule(schedule_id="refused")


def never_stored(journal):
    missing = set(RECORD_KINDS)
    for each in gc.get_objects():
        if isinstance(each, Register) or (
            type(each) is type(Command) and issubclass(each, Command)
        ):
            missing.add(getattr(each, "name", ""))
    for stored in journal.entries(0, journal.head().sequence):
        header = stored.header
        missing -= {"", header.origin.command, *(table.name for table in header.records)}
        missing -= journal.effects(header).registers.keys()
    return sorted(missing)


def write_fixture(folder, redis_url, archive_dir):
    twins = RecordedTwins(redis_url)
    with redirect_stdout(io.StringIO()):
        walk(twins, seed=1, steps=500)
    with open_venue(**twins.settings, archive_dir=archive_dir) as venue:
        send_the_rest(Recording(venue, twins.sent))
        if missing := never_stored(venue.gateway.engine.journal):
            sys.exit(f"the ledger has none of these: {', '.join(missing)}")
        venue.ArchiveRecords(through_sequence=30)
        venue.RegisterConsumer(consumer_id="books")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    with open_venue(**twins.settings) as venue:
        save(folder / "answers.json.gz", answers(venue))
    save(folder / "requests.json.gz", twins.sent)
    Cli()(f"backup {folder}/ledger.backup --redis-url {redis_url} --ledger fixture")
    shutil.copytree(archive_dir, folder / "archive", ignore=shutil.ignore_patterns(".*"))


def main():
    if f"formats/{FORMAT}/" in (ROOT / "tests/compatibility/released/formats.sha256").read_text():
        sys.exit(f"format {FORMAT} has been released, so its ledger may not be written again")
    # Days pass in the ledger, and the IDs that would expire meanwhile are worth testing too.
    mock.patch.object(Receipts, "forget_before").start()
    # The archive's path is stored in the ledger, so it is nobody's own.
    with (
        tempfile.TemporaryDirectory(prefix="posfee-", dir="/tmp") as scratch,
        chosen_server(Path(scratch, "redis")) as url,
    ):
        write_fixture(FORMATS / str(FORMAT), url, Path(scratch, "archive"))


if __name__ == "__main__":
    main()
