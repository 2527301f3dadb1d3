"""Markets for tests of where schemes meet. Margins are 2% initial, 1% maintenance."""

from tests.support.venue import new_id

MARGINS = {"initial_margin_rate": "0.02", "maintenance_margin_rate": "0.01"}
SHAPE = [{"reference": "PEG_REFERENCE_MID", "offset": "1", "proportion": 1}]


def plain_market(venue, id="BTC", mark="100", **terms):
    venue.instrument(id, mark=mark, **MARGINS | terms)


def minority_market(venue, id="BTC", mark="1", **terms):
    """4.5 bps, and half of the fees at most go to the minority side."""
    plain_market(venue, id, mark, **terms)
    venue.deposit("venue", "0")
    schedule = {"venue_account_id": "venue", "max_entitlement": "0.5", "insurance_entitlement": "0"}
    venue.SetMinoritySchedule(instrument_id=id, schedule=schedule)


def liquidity_market(venue, id="BTC", **program):
    plain_market(venue, id)
    venue.SetLiquidityProgram(instrument_id=id, program=program)


def order(account, intent, size, threshold="1", order_id=None):
    fields = {"account_id": account, "intent": f"ORDER_INTENT_{intent}", "size": size}
    return fields | {"threshold": threshold, "order_id": order_id or new_id()}


def cycle(venue, *orders, instrument="BTC", price="1", cycle_id=None):
    return venue.RunMatchingCycle(
        instrument_id=instrument, cycle_id=cycle_id or new_id(), oracle_price=price, orders=orders
    ).cycle


def commit(venue, account, stake, bid="0.01", instrument="BTC"):
    terms = {"stake": stake, "fee_bid": bid, "buys": SHAPE, "sells": SHAPE}
    venue.CommitLiquidity(instrument_id=instrument, account_id=account, **terms)


def providers(venue, instrument="BTC"):
    found = venue.GetLiquidity(instrument_id=instrument).providers
    return {each.account_id: each for each in found}


def sample(venue, *on_book, seconds=1, instrument="BTC"):
    quote = {"size": 1000, "price": "100", "probability": "0.5"}
    orders = [
        quote | {"account_id": who, "side": f"ORDER_SIDE_{side}"}
        for who in on_book
        for side in ("BUY", "SELL")
    ]
    venue.RecordBookSample(
        instrument_id=instrument, mid_price="100", orders=orders, duration={"seconds": seconds}
    )
