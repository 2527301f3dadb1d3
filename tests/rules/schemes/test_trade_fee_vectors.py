"""Another system's trade fees, through the gateway."""

from decimal import Decimal

import pytest

from tests.support import vectors
from tests.support.venue import units

pytestmark = pytest.mark.vectors

MODES = {
    "continuous": ("CONTINUOUS", "BUYER"),
    "auction": ("AUCTION", "BOTH"),
    "opening_auction": ("OPENING_AUCTION", "BOTH"),
    "batch_same": ("BATCH_AUCTION", "BOTH"),
    "batch_different": ("BATCH_AUCTION", "BUYER"),
    "position_resolution": ("POSITION_RESOLUTION", "BUYER"),
}
SUMS = {
    "total": ("maker", "infrastructure", "liquidity", "treasury", "buyback", "high_volume_rebate"),
    "infrastructure_plus_liquidity": ("infrastructure", "liquidity"),
}
BENEFITS = ("referral_discount", "volume_discount", "referral_reward", "reward_multiplier")


def shifted(number, places):
    return f"{Decimal(f'{number}e{-int(places)}'):f}"


def open_market(venue, given):
    venue.asset("USD", int(given["asset_decimals"]))
    venue.instrument(mark="1", margin="0", multiplier=shifted(1, given["position_decimals"]))
    venue.SetTradeFeeSchedule(instrument_id="BTC", schedule=given["factors"])
    for account in {*given["payers"], "buyer", "seller", "referrer"}:
        venue.deposit(account, str(10**19))
    for account, payer in given["payers"].items():
        benefits = {name: payer[name] for name in BENEFITS}
        venue.SetAccountBenefits(
            account_id=account, referrer_account_id="referrer", benefits=benefits
        )
    cap = min((payer["max_reward_proportion"] for payer in given["payers"].values()), key=Decimal)
    venue.SetFeeProgram(asset_id="USD", program={"max_reward_proportion": cap})


def fill(venue, given, trade):
    mode, aggressor = MODES[given["mode"]]
    if aggressor == "BUYER":
        rebate = {"maker_rebate": trade["maker_rebate_factor"]}
        venue.SetAccountBenefits(account_id="seller", benefits=rebate)
    parties = [
        {"account_id": account, "size": int(payer["position"])}
        for account, payer in given["payers"].items()
        if mode == "POSITION_RESOLUTION"
    ]
    trade_id = venue.trade(
        "taker" if "taker" in given["payers"] else "buyer",
        "seller",
        int(trade["size"]),
        shifted(trade["price"], given["price_decimals"]),
        mode=f"TRADE_MODE_{mode}",
        aggressor=f"AGGRESSOR_{aggressor}",
        liquidated_parties=parties,
    )
    records = venue.GetTrade(trade_id=trade_id).records
    return {each.account_id: each.trade_fee for each in records if each.HasField("trade_fee")}


@pytest.mark.parametrize(
    "case", vectors.cases("trade-fees.json", lambda file: [(v["id"], v) for v in file["vectors"]])
)
def test_a_trade_fee_vector(venue, case):
    given = case["input"]
    open_market(venue, given)
    fills = [fill(venue, given, trade) for trade in given["trades"]]

    for expected in case["expected"]:
        chosen = fills if expected["trade"] is None else [fills[int(expected["trade"])]]
        fees = [each[expected["payer"]] for each in chosen]
        for name, amount in expected["amounts"].items():
            parts = SUMS.get(name, [name])
            assert sum(units(getattr(fee, part)) for fee in fees for part in parts) == int(
                amount
            ), name
