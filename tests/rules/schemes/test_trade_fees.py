"""Trade fees. A fill of 10 at 1000 has a notional of 10,000, and one unit is 1.

These test each acceptance criterion of Vega's 0029-FEES through the gateway, but for the following.

    002 to 005, as to the type of order   The matching engine knows which order caused a fill. It
                                          reports the aggressor, and that is tested.
    007 and 040, as to the order book     posfee refuses the fill, and has no book to keep.
    008                                   It conflicts with 041, which we follow.
    045 to 047, as to the time of payment Makers and pools are paid in the fill's own write.
    015 to 022                            They are for spot markets.
"""

from datetime import UTC, datetime

import pytest

from tests.support.venue import INSURANCE, new_id

FACTORS = {
    "maker": "0.01",
    "infrastructure": "0.02",
    "liquidity": "0.03",
    "treasury": "0.004",
    "buyback": "0.002",
}
POOLS = ("system:infrastructure", "system:liquidity:BTC", "system:treasury", "system:buyback")
AUCTIONS = ("TRADE_MODE_AUCTION", "TRADE_MODE_OPENING_AUCTION", "TRADE_MODE_BATCH_AUCTION")
START = 100_000


@pytest.fixture
def market(venue):
    venue.asset("USD", 0)
    venue.instrument(mark="1000", maintenance_margin_rate="0.05")
    venue.SetTradeFeeSchedule(instrument_id="BTC", schedule=FACTORS)
    for account in ("taker", "maker", "referrer"):
        venue.deposit(account, str(START))
    return venue


def fees(venue, buyer="taker", size=10, price="1000", **fields):
    """Each payer's fee, as GetTrade gives it."""
    trade_id = venue.trade(buyer, "maker", size, price, **{"aggressor": "AGGRESSOR_BUYER"} | fields)
    records = venue.GetTrade(trade_id=trade_id).records
    return {each.account_id: each.trade_fee for each in records if each.HasField("trade_fee")}


def auction(venue, mode="TRADE_MODE_AUCTION", **fields):
    return fees(venue, mode=mode, aggressor="AGGRESSOR_BOTH", **fields)


def parts(fee):
    return [int(getattr(fee, name)) for name in FACTORS]


def gain(venue, account):
    return int(venue.balance(account)) - (0 if account.startswith("system:") else START)


def rates(maker, infrastructure=None, liquidity=None):
    return {
        "maker": maker,
        "infrastructure": infrastructure or maker,
        "liquidity": liquidity or maker,
    }


def grant(venue, account="taker", **benefits):
    venue.SetAccountBenefits(account_id=account, referrer_account_id="referrer", benefits=benefits)


@pytest.mark.parametrize("mode", ["TRADE_MODE_CONTINUOUS", "TRADE_MODE_BATCH_AUCTION"])
def test_the_aggressor_pays_five_components_to_the_maker_and_four_pools(market, mode):
    found = fees(market, mode=mode)
    assert list(found) == ["taker"]
    assert (parts(found["taker"]), found["taker"].from_general) == ([100, 200, 300, 40, 20], "660")
    assert [gain(market, each) for each in ("taker", "maker", *POOLS)] == [
        -660,
        100,
        200,
        300,
        40,
        20,
    ]
    market.assert_books_balance()


def test_a_seller_can_be_the_aggressor(market):
    assert list(fees(market, aggressor="AGGRESSOR_SELLER")) == ["maker"]
    assert gain(market, "taker") == 100


@pytest.mark.parametrize(
    ("terms", "size", "price"),
    [({"inverse_step_size": 100}, 123, "100"), ({"multiplier": "100"}, 123, "0.01")],
)
def test_1_23_at_100_and_12300_at_0_01_each_pay_6_519(venue, terms, size, price):
    venue.asset("USD", 3)
    venue.instrument(mark=price, **terms)
    factors = {"infrastructure": "0.001", "maker": "0.002", "liquidity": "0.05"}
    venue.SetTradeFeeSchedule(instrument_id="BTC", schedule=factors)
    venue.deposit("taker", "100")
    venue.deposit("maker", "0")
    assert fees(venue, size=size, price=price)["taker"].amount == "6.519"
    balances = [venue.balance(each) for each in ("taker", "maker", *POOLS[:2])]
    assert balances == ["93.481", "0.246", "0.123", "6.150"]


def test_each_component_rounds_up(market):
    assert parts(fees(market, size=1, price="1")["taker"]) == [1] * 5


@pytest.mark.parametrize("mode", AUCTIONS)
def test_in_an_auction_each_side_pays_half_and_there_is_no_maker(market, mode):
    found = auction(market, mode)
    assert parts(found["taker"]) == parts(found["maker"]) == [0, 100, 150, 20, 10]
    assert [gain(market, pool) for pool in POOLS] == [200, 300, 40, 20]


def test_a_fee_reaches_into_initial_margin_as_far_as_maintenance_margin(market):
    market.deposit("thin", "1159")
    with market.refusing("FAILED_PRECONDITION", "INSUFFICIENT_FEE_MARGIN") as refusal:
        fees(market, "thin")
    assert (refusal.metadata["required"], refusal.metadata["available"]) == ("660", "659")
    market.deposit("thin", "1")
    fee = fees(market, "thin")["thin"]
    assert (fee.from_general, fee.from_margin) == ("160", "500")


def test_the_venue_can_ask_first_and_one_refused_fill_stops_its_batch(market):
    market.deposit("poor", "1")
    fill = {"instrument_id": "BTC", "seller_account_id": "maker", "size": 10, "price": "1000"}
    good, bad = (
        fill | {"trade_id": who, "buyer_account_id": who, "aggressor": "AGGRESSOR_BUYER"}
        for who in ("taker", "poor")
    )
    preview = market.RecordTrades(trades=[good], validate_only=True)
    assert ([each.trade_fee.amount for each in preview.fees], gain(market, "taker")) == (["660"], 0)
    for validate_only in (True, False):
        with market.refusing("FAILED_PRECONDITION", "INSUFFICIENT_FEE_MARGIN") as refusal:
            market.RecordTrades(trades=[good, bad], validate_only=validate_only)
        assert refusal.metadata["field"] == "trades[1]"


def test_an_auction_fill_stands_and_pays_infrastructure_first(market):
    market.deposit("poor", "130")
    fee = auction(market, buyer="poor")["poor"]
    assert (parts(fee), fee.shortfall) == ([0, 100, 30, 0, 0], "150")
    assert (market.position("poor").size, market.balance("poor")) == (10, "0")


def test_liquidated_parties_share_the_fee_and_insurance_pays_none_of_it(market):
    market.deposit("poor", "100")
    market.deposit(INSURANCE, "5000")
    grant(market, volume_discount=rates("0.5"))
    parties = [{"account_id": "taker", "size": 2}, {"account_id": "poor", "size": -6}]
    found = fees(
        market, INSURANCE, mode="TRADE_MODE_POSITION_RESOLUTION", liquidated_parties=parties
    )
    assert parts(found["taker"]) == [25, 50, 75, 10, 5]
    assert (parts(found["poor"]), found["poor"].shortfall) == ([75, 25, 0, 0, 0], "395")
    assert (gain(market, INSURANCE), gain(market, "maker")) == (5000, 100)


def test_factors_can_be_read_changed_and_cleared_on_a_live_instrument(market):
    assert market.GetTradeFeeSchedule(instrument_id="BTC").schedule.liquidity == "0.03"
    fees(market)
    market.SetTradeFeeSchedule(instrument_id="BTC", schedule={"maker": "0.005"})
    assert parts(fees(market)["taker"]) == [50, 0, 0, 0, 0]
    market.SetTradeFeeSchedule(instrument_id="BTC")
    assert fees(market) == {}


def test_a_makers_rebate_comes_out_of_treasury_and_buyback_in_proportion(market):
    grant(market, "maker", maker_rebate="0.003")
    fee = fees(market)["taker"]
    assert (parts(fee)[3:], fee.high_volume_rebate, fee.amount) == ([20, 10], "30", "660")
    assert [gain(market, each) for each in ("maker", *POOLS[2:])] == [130, 20, 10]


@pytest.mark.parametrize(("changed", "cap"), [("treasury", "30"), ("buyback", "50")])
def test_a_changed_factor_caps_the_rebate_anew(market, changed, cap):
    grant(market, "maker", maker_rebate="0.5")
    assert fees(market)["taker"].high_volume_rebate == "60"
    market.SetTradeFeeSchedule(instrument_id="BTC", schedule=FACTORS | {changed: "0.001"})
    assert fees(market)["taker"].high_volume_rebate == cap


@pytest.mark.parametrize("discount", ["referral_discount", "volume_discount"])
def test_a_discount_has_a_rate_for_each_component_and_spares_the_last_two(market, discount):
    grant(market, **{discount: rates("0.1", "0.2", "0.3")})
    fee, half = fees(market)["taker"], auction(market)["taker"]
    assert (parts(fee), getattr(fee, discount)) == ([90, 160, 210, 40, 20], "140")
    assert (parts(half), getattr(half, discount)) == ([0, 80, 105, 20, 10], "65")


def test_the_volume_discount_applies_to_what_the_referral_discount_left(market):
    grant(market, referral_discount=rates("0.5"), volume_discount=rates("0.2"))
    assert parts(fees(market)["taker"])[:3] == [40, 80, 120]
    assert parts(auction(market)["taker"])[:3] == [0, 40, 60]


def test_the_referrer_gets_a_part_of_each_component(market):
    grant(market, referral_reward=rates("0.1", "0.2", "0.3"))
    fee = fees(market)["taker"]
    assert (parts(fee)[:3], fee.amount, gain(market, "referrer")) == ([90, 160, 210], "660", 140)
    assert auction(market)["taker"].referrer_reward == "65"
    market.assert_books_balance()


def test_a_multiplied_reward_is_capped(market):
    market.SetFeeProgram(asset_id="USD", program={"max_reward_proportion": "0.25"})
    grant(market, referral_reward=rates("0.1", "0.2", "0.3"), reward_multiplier="2")
    assert fees(market)["taker"].referrer_reward == str(20 + 50 + 75)


def test_a_benefit_of_less_than_one_unit_is_nothing(market):
    grant(market, referral_discount=rates("0.003"), referral_reward=rates("0.003"))
    fee = fees(market)["taker"]
    assert (fee.referral_discount, fee.referrer_reward, gain(market, "referrer")) == ("0", "0", 0)


def test_rolling_volume_earns_a_tier_and_loses_it_again(market):
    benefits = {"volume_discount": rates("0.5"), "maker_rebate": "0.001"}
    program = {"window_days": 2, "tiers": [{"min_volume": "20000", "benefits": benefits}]}
    market.SetFeeProgram(asset_id="USD", program=program)
    earned = []
    for day in (1, 2, 2, 4):
        market.gateway.engine.clock = lambda day=day: datetime(2100, 1, day, tzinfo=UTC)
        fee = fees(market)["taker"]
        earned.append((fee.volume_discount, fee.high_volume_rebate))
    assert earned == [("0", "0"), ("0", "0"), ("300", "10"), ("0", "0")]
    assert market.GetAccountBenefits(account_id="maker", asset_id="USD").maker_volume == "10000"


def test_a_pool_pays_out_no_more_than_it_holds(market):
    fees(market)
    pool = {"pool_account_id": "system:treasury", "asset_id": "USD"}
    with market.refusing("FAILED_PRECONDITION", "INSUFFICIENT_POOL_BALANCE"):
        market.PayOutPool(**pool, payouts=[{"account_id": "referrer", "amount": "25"}] * 2)
    market.PayOutPool(**pool, payouts=[{"account_id": "referrer", "amount": "40"}])
    assert (gain(market, "referrer"), gain(market, "system:treasury")) == (40, 0)


def test_a_trade_id_is_used_once_whatever_its_request_id(market):
    fees(market, trade_id=(trade_id := new_id()))
    with market.refusing("ALREADY_EXISTS", "DUPLICATE_TRADE_ID"):
        fees(market, trade_id=trade_id)
