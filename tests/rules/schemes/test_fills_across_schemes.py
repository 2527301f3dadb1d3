"""What a fill pays and counts for, whichever schemes its instrument has."""

import pytest

from tests.support.markets import (
    commit,
    cycle,
    liquidity_market,
    minority_market,
    order,
    plain_market,
    providers,
    sample,
)
from tests.support.venue import INSURANCE

TAKES = {"aggressor": "AGGRESSOR_BUYER"}
RESOLUTION = {"mode": "TRADE_MODE_POSITION_RESOLUTION"}


def fund(venue, **balances):
    for account, amount in balances.items():
        venue.deposit(account, amount)


def with_fee(venue, **factors):
    venue.SetTradeFeeSchedule(instrument_id="BTC", schedule=factors)


def equity(venue, account):
    return venue.account(account).balances[0].equity


def test_a_reported_fill_on_a_minority_instrument_charges_each_customer(usd):
    minority_market(usd)
    fund(usd, ann="100", bob="100")
    fill = {"trade_id": "t", "instrument_id": "BTC", "size": 10_000, "price": "1"}
    fill |= {"buyer_account_id": "ann", "seller_account_id": "bob"}
    preview = usd.RecordTrades(trades=[fill], validate_only=True)
    assert [each.order_fee.amount for each in preview.fees] == ["4.50", "4.50"]
    usd.RecordTrades(trades=[fill])
    assert (usd.balance("ann"), usd.balance("bob")) == ("95.50", "95.50")
    usd.trade("venue", INSURANCE, 10_000, "1")
    assert (usd.balance("venue"), usd.balance("system:protocol")) == ("0.00", "9.00")
    usd.assert_books_balance()


def test_an_opening_order_that_cannot_pay_its_whole_fee_is_skipped(usd):
    minority_market(usd)
    fund(usd, ann="0.01", bob="100")
    done = cycle(usd, order("ann", "OPEN_LONG", 10_000), order("bob", "OPEN_SHORT", 100))
    assert (done.filled_orders, done.skipped_orders, done.long_notional) == (1, 1, "0.00")
    assert (usd.balance("ann"), usd.position("ann")) == ("0.01", None)


def test_a_rebate_is_paid_whole_however_small_the_steps_that_close_it(usd):
    minority_market(usd)
    fund(usd, ann="100", bob="100")
    cycle(usd, order("bob", "OPEN_LONG", 3_000), order("ann", "OPEN_SHORT", 1_000))

    def rebate():
        return usd.GetPositionRebate(instrument_id="BTC", account_id="ann")

    assert rebate().accrued_rebate == "0.90"
    before = usd.balance("ann")
    for left in range(990, -1, -10):
        usd.hold("ann", -left, "1")
    assert (before, usd.balance("ann")) == ("99.55", "100.45")
    usd.assert_books_balance()


def test_netting_closed_out_positions_is_recorded_and_free(usd):
    plain_market(usd)
    with_fee(usd, infrastructure="0.01")
    fund(usd, ann="100", bob="100")
    trade_id = usd.trade("ann", "bob", 10, "100", **RESOLUTION)
    kinds = [each.WhichOneof("kind") for each in usd.GetTrade(trade_id=trade_id).records]
    assert (kinds, usd.balance("ann"), usd.balance("bob")) == (["execution"] * 2, *["100.00"] * 2)


@pytest.mark.parametrize(
    ("mode", "balance"),
    [
        ({"mode": "TRADE_MODE_AUCTION"}, "-55.00"),
        (RESOLUTION | {"liquidated_parties": [{"account_id": "ann", "size": 10}]}, "-60.00"),
    ],
)
def test_a_fee_that_takes_what_there_is_comes_before_the_fills_loss(usd, mode, balance):
    plain_market(usd)
    with_fee(usd, infrastructure="0.01")
    fund(usd, ann="50", bob="1000")
    usd.hold("ann", 10, "110")
    usd.trade("bob", "ann", 10, "100", **TAKES, **mode)
    assert usd.balance("ann") == balance
    assert usd.records("trade_fee", account_id="ann")[0].trade_fee.shortfall == "0.00"


def test_unrealized_profit_counts_toward_a_fee(usd):
    plain_market(usd)
    plain_market(usd, "ETH", mark="1000")
    with_fee(usd, infrastructure="0.001")
    fund(usd, bob="1000")
    usd.hold("ann", 1, "100", "ETH")
    usd.hold("ann", -1, "100")
    usd.trade("ann", "bob", 1, "100", **TAKES)
    assert (usd.balance("ann"), equity(usd, "ann")) == ("-0.10", "899.90")


@pytest.mark.parametrize("market", [plain_market, minority_market, liquidity_market])
def test_every_fill_in_the_asset_counts_toward_a_tier(usd, market):
    market(usd)
    usd.SetFeeProgram(asset_id="USD", program={"window_days": 30})
    fund(usd, ann="100", bob="100")
    usd.trade("ann", "bob", 10, "100", **TAKES)
    standing = [usd.GetAccountBenefits(account_id=who, asset_id="USD") for who in ("ann", "bob")]
    assert [(each.volume, each.maker_volume) for each in standing] == [
        ("1000.00", "0.00"),
        ("1000.00", "1000.00"),
    ]


def test_a_liquidity_bid_is_charged_without_a_fee_schedule(usd):
    liquidity_market(usd)
    fund(usd, ann="100", bob="100", lp="2000")
    commit(usd, "lp", "1000", bid="0.01")
    usd.trade("ann", "bob", 10, "100", **TAKES)
    assert (usd.GetLiquidity(instrument_id="BTC").pool, usd.balance("ann")) == ("10.00", "90.00")


def test_scores_are_weighted_by_the_samples_durations(usd):
    liquidity_market(usd)
    for account in ("ann", "bob"):
        usd.deposit(account, "2000")
        commit(usd, account, "1000")
    sample(usd, "ann", seconds=3)
    sample(usd, "bob", seconds=1)
    assert [each.score for each in providers(usd).values()] == ["0.75", "0.25"]


def test_a_provider_that_is_closed_out_loses_its_commitment_and_not_its_bond(usd):
    liquidity_market(usd)
    fund(usd, bob="1000", lp="1100")
    commit(usd, "lp", "1000", bid="0")
    usd.hold("lp", 10)
    parties = [{"account_id": "lp", "size": 10}]
    usd.trade("bob", "lp", 10, "100", **RESOLUTION, liquidated_parties=parties)
    change = usd.records("commitment_change")[-1].commitment_change
    assert (change.stake, change.closeout, usd.balance("lp")) == ("0.00", True, "1100.00")
    assert usd.GetLiquidity(instrument_id="BTC").status.total_stake == "0.00"


def test_a_withdrawal_or_a_transfer_leaves_the_margin_of_liquidity_orders(usd):
    liquidity_market(usd)
    fund(usd, lp="1050", bob="0")
    commit(usd, "lp", "1000")
    move = {"from_account_id": "lp", "to_account_id": "bob", "asset_id": "USD", "amount": "50"}
    for take in (lambda: usd.deposit("lp", "-50"), lambda: usd.TransferBalances(transfers=[move])):
        with usd.refusing("FAILED_PRECONDITION", "INSUFFICIENT_MARGIN") as refusal:
            take()
        assert refusal.metadata["available"] == "30.00"
    usd.deposit("lp", "-30")


def test_a_makers_and_a_referrers_records_name_the_trade(usd):
    plain_market(usd)
    with_fee(usd, maker="0.01")
    fund(usd, ann="100", bob="100", cy="0")
    reward = {"referral_reward": {"maker": "0.5"}}
    usd.SetAccountBenefits(account_id="ann", referrer_account_id="cy", benefits=reward)
    trade_id = usd.trade("ann", "bob", 10, "100", **TAKES)
    paid = [each for each in usd.GetTrade(trade_id=trade_id).records if each.HasField("transfer")]
    assert [(each.account_id, each.transfer.reason, each.transfer.trade_id) for each in paid] == [
        ("bob", "MAKER_FEE", trade_id),
        ("cy", "REFERRAL_REWARD", trade_id),
    ]
