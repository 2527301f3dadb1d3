"""A ledger that format 1's release wrote under its rules goes on under today's.

`released.backup` is what `write_ledger` made there. The fund had taken a minority position and
was earning rebates, a time step was half sampled, and marks had no times.
"""

from pathlib import Path

import pytest

from tests.support.cli import Cli
from tests.support.markets import (
    commit,
    cycle,
    liquidity_market,
    minority_market,
    order,
    providers,
    sample,
)
from tests.support.venue import INSURANCE, new_id, open_venue, rate

BACKUP = Path(__file__).with_name("released.backup")
ROWS = range(50)


def batches(venue):
    """Each under an ID that is kept for good, with numbers that are not written the short way."""
    deposits = [{"account_id": f"a{n}", "asset_id": "USD", "amount": f"{n + 100}.50"} for n in ROWS]
    positions = [
        {"account_id": f"a{n}", "instrument_id": "LP", "size": n - 1, "entry_price": "1.0e2"}
        for n in ROWS
    ]
    sides = {"instrument_id": "LP", "seller_account_id": "a0", "aggressor": "AGGRESSOR_BUYER"}
    fills = [
        sides | {"trade_id": f"t{n}", "buyer_account_id": f"a{n}", "size": 1, "price": "100.10"}
        for n in ROWS[1:]
    ]
    return [
        venue.AdjustBalances(request_id="keep:deposits", adjustments=deposits).receipt,
        venue.SetPositions(request_id="keep:positions", positions=positions).receipt,
        venue.RecordTrades(request_id="keep:fills", trades=fills).receipt,
    ]


def lopsided(venue):
    """Fees of 1.80, of which the shorts get half."""
    cycle(venue, order("ann", "OPEN_LONG", 3_000), order("bob", "OPEN_SHORT", 1_000))


def write_ledger(venue):
    venue.asset()
    minority_market(venue)
    liquidity_market(venue, "LP")
    batches(venue)
    venue.hold("penniless", -1_000, "1")
    venue.deposit("venue", "1000")
    venue.round(rate("0.0001", "1"))
    for account in ("ann", "bob"):
        venue.deposit(account, "5000")
        commit(venue, account, "1000", instrument="LP")
    lopsided(venue)
    sample(venue, "ann", seconds=1, instrument="LP")


@pytest.fixture
def upgraded(store):
    where = f"--redis-url {store['redis_url']} --ledger {store['ledger']}"
    Cli()(f"restore {BACKUP} {where}")
    with open_venue(**store) as venue:
        yield venue
        venue.assert_books_balance()
    Cli()(f"verify {where}")


def accrued(venue, account):
    return venue.GetPositionRebate(instrument_id="BTC", account_id=account).accrued_rebate


def test_its_requests_and_trades_are_still_repeats(upgraded):
    assert [receipt.repeated for receipt in batches(upgraded)] == [True] * 3
    with upgraded.refusing("ALREADY_EXISTS", "DUPLICATE_TRADE_ID"):
        upgraded.trade("ann", "bob", 1, "100", "LP", trade_id="t7")


def test_the_fund_is_paid_what_it_had_accrued_and_earns_no_more(upgraded):
    assert (accrued(upgraded, "bob"), upgraded.position(INSURANCE).size) == ("0.45", -1_000)
    lopsided(upgraded)
    lopsided(upgraded)
    paid = upgraded.records("transfer", account_id=INSURANCE)
    assert [each.balance_change for each in paid if "REBATE" in each.transfer.reason] == ["0.45"]
    assert (accrued(upgraded, "bob"), accrued(upgraded, INSURANCE)) == ("2.25", "0.00")


def test_its_samples_count_as_a_second_each(upgraded):
    sample(upgraded, "bob", seconds=3, instrument="LP")
    assert [each.score for each in providers(upgraded, "LP").values()] == ["0.25", "0.75"]
    upgraded.CloseTimeStep(instrument_id="LP", step_id=new_id())


def test_a_mark_with_no_time_is_stale_once_an_age_is_set(upgraded):
    upgraded.UpdateInstrument(instrument={"id": "BTC", "max_mark_age": {"seconds": 3600}})
    with upgraded.refusing("FAILED_PRECONDITION", "MARK_PRICE_STALE"):
        upgraded.round(rate("0.0001", "1"))
    upgraded.mark("1")
    assert upgraded.round(rate("0.0001", "1")).positions == 4
