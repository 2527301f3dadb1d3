"""Liquidity provision, on an asset with 3 decimals."""

from decimal import Decimal

import pytest

from tests.support.cli import Cli
from tests.support.markets import SHAPE, providers, sample
from tests.support.venue import INSURANCE, new_id, open_venue, rate

BTC = {"instrument_id": "BTC"}


def open_market(venue, **program):
    venue.asset("USD", 3)
    venue.instrument()
    venue.SetTradeFeeSchedule(**BTC, schedule={"maker": "0"})
    venue.SetLiquidityProgram(**BTC, program=program)
    for account in ("taker", "maker"):
        venue.deposit(account, "1000000")
    return venue


@pytest.fixture
def market(venue):
    return open_market(venue, bond_penalty="0.5", min_time_fraction="0.5", competition_factor="1")


def provide(venue, account, stake, bid="0.01", spare=None):
    """With enough left over for its orders' margin, unless `spare` says how much."""
    venue.deposit(account, str(stake + (stake if spare is None else spare)))
    venue.CommitLiquidity(
        **BTC, account_id=account, stake=str(stake), fee_bid=bid, buys=SHAPE, sells=SHAPE
    )


def buy(venue, size, price="100"):
    venue.trade("taker", "maker", size, price, aggressor="AGGRESSOR_BUYER")


def step(venue):
    closed = venue.CloseTimeStep(**BTC, step_id=new_id())
    return {each.account_id: each.amount for each in closed.allocations}


def epoch(venue, epoch_id=None):
    closed = venue.CloseEpoch(**BTC, epoch_id=epoch_id or new_id())
    return {each.account_id: (each.payout.net, each.payout.bonus) for each in closed.payouts}


@pytest.mark.parametrize(
    ("target", "fee"), [("119", "0.005"), ("123", "0.0075"), ("240", "0.0375")]
)
def test_the_bid_that_reaches_the_target_is_what_fills_pay(market, target, fee):
    for account, stake, bid in (("a", 120, "0.005"), ("b", 20, "0.0075"), ("c", 60, "0.0375")):
        provide(market, account, stake, bid)
    market.ReportMarketState(**BTC, target_stake=target)
    assert market.GetLiquidity(**BTC).status.fee_factor == fee
    assert market.GetTradeFeeSchedule(**BTC).schedule.liquidity == fee
    buy(market, 10)
    assert Decimal(market.GetLiquidity(**BTC).pool) == 1000 * Decimal(fee)
    assert len(market.records("stake_below_target")) == (target == "240")


def test_a_pool_is_paid_by_equity_like_share(market):
    for account, stake in (("a", 650), ("b", 250), ("c", 100)):
        provide(market, account, stake)
    buy(market, 100, "103.5")
    assert [each.share for each in providers(market).values()] == ["0.65", "0.25", "0.1"]
    assert step(market) == {"a": "67.275", "b": "25.875", "c": "10.350"}
    epoch(market)
    assert [market.balance(who) for who in "abc"] == ["717.275", "275.875", "110.350"]


def slash(venue, account="lp"):
    """A commitment of 500 whose bond is left at 400, and a balance that covers its orders."""
    provide(venue, account, 500, spare=50)
    venue.instrument("ETH", margin="1")
    venue.hold(account, 1, "100", "ETH")
    venue.ReportMarketState(**BTC)
    venue.hold(account, 0, instrument="ETH")


def test_a_cut_returns_what_the_bond_holds_beyond_the_new_commitment(venue):
    slash(open_market(venue))
    assert (providers(venue)["lp"].stake, providers(venue)["lp"].bond) == ("500.000", "400.000")
    cut = venue.CommitLiquidity(**BTC, account_id="lp", stake="300")
    assert (cut.stake, cut.bond, cut.refund) == ("300.000", "300.000", "100.000")


def test_a_shortfall_costs_a_penalty_and_free_collateral_tops_the_bond_up(market):
    slash(market)
    assert (providers(market)["lp"].bond, market.balance(INSURANCE)) == ("350.000", "50.000")
    market.ReportMarketState(**BTC)
    assert (providers(market)["lp"].bond, market.balance("lp")) == ("450.000", "50.000")


def test_leaving_an_auction_costs_no_penalty(market):
    market.ReportMarketState(**BTC, in_auction=True)
    provide(market, "lp", 500, spare=0)
    market.ReportMarketState(**BTC, in_auction=False)
    assert (providers(market)["lp"].bond, market.records("transfer", account_id=INSURANCE)) == (
        "450.000",
        [],
    )


@pytest.mark.parametrize(("size", "from_bond", "shortfall"), [(3, "20", "0"), (15, "100", "40")])
def test_a_bond_pays_a_position_fee_before_insurance_does(market, size, from_bond, shortfall):
    provide(market, "lp", 100, spare=10)
    market.hold("lp", size)
    fee = market.charged(market.round(rate("0.1", "100")))["lp"]
    assert (fee.from_bond, fee.shortfall) == (f"{from_bond}.000", f"{shortfall}.000")
    left = providers(market)["lp"]
    emptied = shortfall != "0"
    assert (left.bond, left.closeout) == ("0.000" if emptied else "70.000", emptied)
    market.assert_books_balance()


def test_a_cut_stops_at_the_target_stake(market):
    provide(market, "lp", 500)
    market.ReportMarketState(**BTC, target_stake="450")
    assert market.CommitLiquidity(**BTC, account_id="lp", stake="0").stake == "450.000"


@pytest.mark.parametrize(
    ("amendment", "reason"),
    [
        ({"stake": "400", "fee_bid": "0.002"}, "STAKE_NEEDED"),
        ({"stake": "9000", "fee_bid": "0.002"}, "INSUFFICIENT_MARGIN"),
        ({"stake": "0", "fee_bid": "0.002"}, "INVALID_FIELD"),
        ({"stake": "600", "fee_bid": "cheap"}, "INVALID_FIELD"),
        ({"stake": "600", "fee_bid": "-0.1"}, "INVALID_FIELD"),
        ({"stake": "600", "buys": [SHAPE[0] | {"offset": "0"}]}, "INVALID_FIELD"),
    ],
)
def test_a_refused_amendment_changes_nothing(market, amendment, reason):
    provide(market, "lp", 500)
    market.ReportMarketState(**BTC, target_stake="500")
    before = market.GetLiquidity(**BTC)
    code = "INVALID_ARGUMENT" if reason == "INVALID_FIELD" else "FAILED_PRECONDITION"
    with market.refusing(code, reason):
        market.CommitLiquidity(**BTC, account_id="lp", **amendment)
    assert market.GetLiquidity(**BTC) == before


def test_what_the_sla_withholds_is_shared_as_a_bonus_and_never_touches_the_bond(market):
    for account in "ab":
        provide(market, account, 100)
    buy(market, 300)
    step(market)
    sample(market, "a", "b", seconds=3)
    sample(market, "a")
    assert epoch(market) == {"a": ("150.000", "50.000"), "b": ("75.000", "25.000")}
    assert providers(market)["b"].bond == "100.000"


def test_closing_an_epoch_twice_pays_once(market):
    provide(market, "lp", 100)
    buy(market, 10)
    step(market)
    epoch(market, "e")
    buy(market, 10)
    step(market)
    with market.refusing("ALREADY_EXISTS", "DUPLICATE_EPOCH_ID"):
        epoch(market, "e")
    assert (providers(market)["lp"].earnings, providers(market)["lp"].held) == ("10.000", "10.000")


def test_a_market_runs_for_epochs_through_a_restart_and_passes_its_audit(tmp_path):
    def run_epoch(venue, number, *on_book):
        buy(venue, 100 * number)
        venue.round(rate("0.001", "100"))
        sample(venue, *on_book)
        step(venue)
        venue.CloseWindow(**BTC, window_id=str(number))
        return epoch(venue, str(number))

    with open_venue(data_dir=tmp_path) as venue:
        open_market(venue, bond_penalty="0.5", min_time_fraction="0.5", hysteresis_epochs=2)
        provide(venue, "steady", 500)
        slash(venue)
        venue.FundRewardPool(**BTC, account_id="maker", asset_id="USD", amount="30")
        first = run_epoch(venue, 1, "steady", "lp")
        venue.CreateSnapshot()
        second = run_epoch(venue, 2, "steady")
        before = venue.world(), venue.GetLiquidity(**BTC)

    with open_venue(data_dir=tmp_path) as venue:
        assert (venue.world(), venue.GetLiquidity(**BTC)) == before
        third, fourth = (run_epoch(venue, number, "steady", "lp") for number in (3, 4))
        assert providers(venue)["lp"].bond == "350.000"
        assert providers(venue)["lp"].virtual_stake.startswith("12")
        venue.assert_books_balance()

    assert first == dict.fromkeys(("lp", "steady"), ("50.000", "0.000"))
    assert second == {"lp": ("0.000", "0.000"), "steady": ("200.000", "0.000")}
    # The missed epoch is one of the last two, so half is withheld, and a third of that comes back.
    assert third == {"lp": ("75.000", "25.000"), "steady": ("150.000", "50.000")}
    assert fourth == {"lp": ("100.000", "33.333"), "steady": ("200.000", "66.666")}
    assert Cli().json(f"verify --data-dir {tmp_path}")["ok"]
