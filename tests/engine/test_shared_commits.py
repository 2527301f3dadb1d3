"""Writes that queue together share a commit, and each comes out as it would have alone."""

from datetime import UTC, datetime
from functools import partial
from random import Random

import pytest

from tests.engine.queueing import outcome_of, together
from tests.support.cli import Cli
from tests.support.venue import new_id, open_venue, rate

NOW = datetime(2100, 1, 5, tzinfo=UTC)


def fill(venue, trade_id, buyer="ann", seller="bo", size=1, price="100", **fields):
    trade = {"trade_id": trade_id, "instrument_id": "BTC", "size": size, "price": price}
    trade |= {"buyer_account_id": buyer, "seller_account_id": seller, "aggressor": 1}
    return venue.RecordTrades(trades=[trade], **fields)


def test_each_write_keeps_its_own_id_result_and_refusal(usd, store):
    engine, deposit = usd.gateway.engine, partial(partial, usd.deposit)
    commits = engine.commits
    paid, too_much, affordable, unknown, other = together(
        usd,
        deposit("ann", "10", request_id="paid"),
        deposit("ann", "-11", request_id="too-much"),
        deposit("ann", "-4", request_id="affordable"),
        deposit("ghost", "1", "EUR"),
        deposit("bo", "7"),
    )
    assert engine.commits == commits + 1
    assert (too_much.reason, too_much.metadata["available"]) == ("INSUFFICIENT_MARGIN", "10.00")
    assert unknown.reason == "ASSET_NOT_FOUND"
    assert [each.receipt.first_sequence for each in (paid, affordable, other)] == [2, 3, 4]
    assert (usd.balance("ann"), usd.balance("bo")) == ("6.00", "7.00")

    with open_venue(**store) as fresh:
        assert fresh.world() == usd.world()
        again = fresh.deposit("ann", "-4", request_id="affordable").receipt
        assert (again.repeated, again.first_sequence) == (True, 3)
        assert not fresh.deposit("ann", "-1", request_id="too-much").receipt.repeated
    Cli()(f"verify --redis-url {store['redis_url']} --ledger {store['ledger']}")


def test_an_id_that_comes_twice_in_the_line_is_used_once(usd):
    usd.instrument()
    usd.deposit("ann", "100")
    usd.deposit("bo", "100")
    wire = [{"account_id": "cy", "asset_id": "USD", "amount": "5", "adjustment_id": "tx"}]
    first, retry, changed, _, same_trade, _, same_wire = together(
        usd,
        *[partial(usd.deposit, "cy", amount, request_id="d") for amount in ("1", "1", "2")],
        *[partial(fill, usd, "t")] * 2,
        *[partial(usd.AdjustBalances, adjustments=wire)] * 2,
    )
    assert (first.receipt.repeated, retry.receipt.repeated) == (False, True)
    reasons = [each.reason for each in (changed, same_trade, same_wire)]
    assert reasons == ["DUPLICATE_REQUEST_ID", "DUPLICATE_TRADE_ID", "DUPLICATE_ADJUSTMENT_ID"]
    assert (usd.balance("cy"), usd.position("ann").size) == ("6.00", 1)


def random_write(random, number):
    """A function of a venue. Many of them are refused, or are sound only after an earlier one."""
    one, other = random.sample([f"a{each}" for each in range(3 + number // 8)], 2)
    amount, size = str(random.randint(-300, 400) or 1), random.randint(1, 20)
    price, trade_id = str(random.randint(90, 110)), f"t{random.randrange(90)}"
    asset = random.choice(("USD", "USD", "EUR"))
    moved = {"from_account_id": one, "to_account_id": other, "asset_id": asset, "amount": price}
    held = {"account_id": one, "instrument_id": "BTC", "size": size, "entry_price": price}
    order = {"instrument_id": "ETH", "order_id": f"o{random.randrange(3)}"}
    writes = [
        *[lambda venue: venue.deposit(one, amount, asset)] * 4,
        *[lambda venue: fill(venue, trade_id, one, other, size, price)] * 6,
        lambda venue: venue.deposit(one, amount, validate_only=True),
        lambda venue: venue.TransferBalances(transfers=[moved]),
        lambda venue: venue.SetPositions(positions=[held]),
        lambda venue: venue.SetMarkPrices(prices=[{"instrument_id": "BTC", "price": price}]),
        lambda venue: venue.PlaceOrder(**order, account_id=one, notional=price),
        lambda venue: venue.CancelOrder(**order),
        lambda venue: venue.RunPositionFeeRound(round_id=trade_id, charges=[rate("0.01", "100")]),
    ]
    return random.choice(writes)


def open_markets(venue):
    venue.gateway.engine.clock = lambda: NOW
    venue.asset("USD", 2)
    venue.asset("EUR", 18)
    venue.instrument("BTC")
    venue.instrument("ETH")
    venue.deposit("venue", "1")
    venue.SetTradeFeeSchedule(instrument_id="BTC", schedule={"maker": "0.01", "treasury": "0.002"})
    shares = {"venue_account_id": "venue", "max_entitlement": "0.5"}
    venue.SetMinoritySchedule(instrument_id="ETH", schedule=shares | {"insurance_entitlement": "0"})


def stored(engine):
    """All that each entry holds, but for what is random."""
    headers = (each.header for each in engine.journal.entries(0, engine.sync().sequence))
    return [(each.last_sequence, each.effects, each.records, each.inflows) for each in headers]


@pytest.mark.parametrize("seed", range(2))
def test_shared_commits_give_the_same_replies_and_entries_as_lone_ones(venue, redis_url, seed):
    random = Random(seed)
    with open_venue(redis_url=redis_url, ledger=new_id()) as alone:
        for each in (venue, alone):
            open_markets(each)
        for start in range(0, 120, 12):
            writes = [random_write(random, start + number) for number in range(12)]
            expected = [outcome_of(partial(write, alone)) for write in writes]
            assert together(venue, *[partial(write, venue) for write in writes]) == expected
            (first, *accounts), (expected_first, *expected_accounts) = venue.world(), alone.world()
            assert (first.totals, accounts) == (expected_first.totals, expected_accounts)
        assert stored(venue.gateway.engine) == stored(alone.gateway.engine)
        assert venue.gateway.engine.commits < 0.7 * alone.gateway.engine.commits
    venue.assert_books_balance()
