"""Only an admin takes money from one of the ledger's own accounts, by any RPC."""

import pytest

from posfee_gateway.server.access.tokens import Role
from tests.support.markets import (
    commit,
    cycle,
    liquidity_market,
    minority_market,
    order,
    plain_market,
)
from tests.support.venue import INSURANCE

USD = {"asset_id": "USD", "amount": "10"}
FUND = {"account_id": INSURANCE}
RESOLUTION = {"mode": "TRADE_MODE_POSITION_RESOLUTION", "aggressor": "AGGRESSOR_BUYER"}

WAYS = {
    "withdrawal": lambda venue: venue.deposit(INSURANCE, "-10"),
    "withdrawal in a large batch": lambda venue: venue.AdjustBalances(
        adjustments=[USD | {"account_id": "ann"}] * 99 + [USD | FUND | {"amount": "-10"}]
    ),
    "opening balance": lambda venue: venue.deposit(INSURANCE, "-10", opening_balances=True),
    "transfer": lambda venue: venue.TransferBalances(
        transfers=[USD | {"from_account_id": INSURANCE, "to_account_id": "ann"}]
    ),
    "held fee": lambda venue: venue.PlaceOrder(
        instrument_id="MIN", order_id="o", notional="100", **FUND
    ),
    "cycle": lambda venue: cycle(venue, order(INSURANCE, "OPEN_LONG", 100), instrument="MIN"),
    "reward": lambda venue: venue.FundRewardPool(instrument_id="LP", **FUND, **USD),
    "fill at a loss": lambda venue: venue.trade(
        INSURANCE, "ann", 1, "900", aggressor="AGGRESSOR_SELLER"
    ),
    "position at a loss": lambda venue: venue.hold(INSURANCE, 1, "900"),
    "liquidated party": lambda venue: venue.trade(
        "ann", "bob", 1, "100", **RESOLUTION, liquidated_parties=[FUND | {"size": 1}]
    ),
}


@pytest.fixture
def callers(secured):
    admin = secured.client(Role.ADMIN)
    admin.asset()
    plain_market(admin)
    admin.SetTradeFeeSchedule(instrument_id="BTC", schedule={"infrastructure": "0.01"})
    minority_market(admin, "MIN")
    liquidity_market(admin, "LP")
    for account in ("ann", "bob", INSURANCE):
        admin.deposit(account, "10000")
    return admin, secured.client(Role.FEEDER)


def test_a_feeder_is_refused_every_way_that_an_admin_is_allowed(callers):
    admin, feeder = callers
    for name, take in WAYS.items():
        with feeder.refusing("PERMISSION_DENIED", "ADMIN_REQUIRED") as refusal:
            take(feeder)
        assert refusal.message.startswith(refusal.metadata["field"]), name
    for take in WAYS.values():
        take(admin)
    admin.assert_books_balance()


def test_nobody_posts_a_bond_from_a_system_account(callers):
    for caller in callers:
        with caller.refusing("INVALID_ARGUMENT") as refusal:
            commit(caller, INSURANCE, "100", instrument="LP")
        assert "own accounts cannot commit" in refusal.message


def test_a_feeder_pays_into_the_fund_and_unwinds_its_positions(callers):
    admin, feeder = callers
    admin.hold(INSURANCE, 10)
    feeder.deposit(INSURANCE, "5")
    feeder.trade("ann", INSURANCE, 10, "100", aggressor="AGGRESSOR_BUYER")
    assert (feeder.balance(INSURANCE), feeder.position(INSURANCE)) == ("10005.00", None)


def test_a_feeder_cannot_worsen_the_entry_price_of_what_the_fund_keeps(callers):
    admin, feeder = callers
    for size, worse in ((10, "900"), (-10, "1")):
        admin.hold(INSURANCE, size)
        with feeder.refusing("PERMISSION_DENIED", "ADMIN_REQUIRED"):
            feeder.hold(INSURANCE, size // 2, worse)
        feeder.hold(INSURANCE, size // 2)
        feeder.hold(INSURANCE, 0)


def test_a_system_account_that_is_a_venue_is_open_to_a_feeder_on_that_instrument_only(callers):
    admin, feeder = callers
    plain_market(admin, "OWN")
    terms = {"venue_account_id": INSURANCE, "max_entitlement": "0", "insurance_entitlement": "0"}
    admin.SetMinoritySchedule(instrument_id="OWN", schedule=terms)
    feeder.trade(INSURANCE, "ann", 1, "100", "OWN")
    feeder.hold(INSURANCE, 5, "110", "OWN")
    for name in ("fill at a loss", "position at a loss"):
        with feeder.refusing("PERMISSION_DENIED", "ADMIN_REQUIRED"):
            WAYS[name](feeder)
