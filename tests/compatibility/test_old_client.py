"""The last release's client, on a ledger that has kinds of record which it has never heard of."""

import json
import shutil
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from posfee_engine.scheduler import Scheduler
from tests.support.rig import run
from tests.support.venue import INSURANCE, rate

HERE = Path(__file__).parent
NEW_KINDS = {"mark_skipped", "round_reversal", "charge_reversal", "schedule_slot"}


def write_each_new_record(venue):
    venue.instrument()
    venue.deposit("ann", "100")
    venue.deposit(INSURANCE, "100")
    venue.hold("ann", 1)
    venue.round(rate("0.05", "100"), round_id="wrong")
    venue.ReverseRound(round_id="wrong", reversal_id="right", charges=[rate("0.01", "100")])
    refund = {"from_account_id": INSURANCE, "to_account_id": "ann", "asset_id": "USD"}
    venue.TransferBalances(transfers=[refund | {"amount": "2", "memo": "Goodwill"}])
    long_ago = datetime(2020, 1, 1, tzinfo=UTC)
    venue.SetMarkPrices(prices=[{"instrument_id": "BTC", "price": "1", "time": long_ago}])

    yearly = {"id": "yearly", "cron": "0 0 1 1 *", "charges": [rate("0.01", "100")]}
    slot = venue.SetRoundSchedule(schedule=yearly).next_slot_times[0].ToDatetime(UTC)
    venue.gateway.engine.clock = lambda: slot + timedelta(hours=1)
    Scheduler(venue.gateway.engine).tick()
    venue.SettleInstrument(instrument_id="BTC", price="110", counterparty_account_id=INSURANCE)


def test_it_reads_every_record_and_still_reconciles_a_balance(usd, tmp_path):
    write_each_new_record(usd)
    shutil.unpack_archive(HERE / "released/client.zip", tmp_path)

    old_packages = f"{tmp_path}/gateway:{tmp_path}/protos"
    done = run(sys.executable, HERE / "old_reader.py", usd.gateway.target, PYTHONPATH=old_packages)

    assert done.returncode == 0, done.stderr
    seen, stored = json.loads(done.stdout), usd.records()
    assert all(Path(file).is_relative_to(tmp_path) for file in seen["modules"])
    kinds = [record.WhichOneof("kind") for record in stored]
    assert set(kinds) >= NEW_KINDS
    # A kind that it does not know has no name, and keeps its place and its change of balance.
    assert [(sequence, kind) for sequence, kind, _, _ in seen["records"]] == [
        (sequence, "" if kind in NEW_KINDS else kind) for sequence, kind in enumerate(kinds, 1)
    ]
    changes = [Decimal(change) for _, _, account, change in seen["records"] if account == "ann"]
    assert str(sum(changes)) == seen["balance"] == "111.00"
    assert (seen["batched"], sorted(seen["rounds"])) == (len(stored), ["right", "wrong"])
