"""Short ways to write a round's charges, and to say them."""

from decimal import Decimal

from posfee_gateway.client.models import Charge, CostPerContract, SimpleRate


def rate_at(instrument_id: str, rate: Decimal, reference_price: Decimal) -> Charge:
    """A rate on the notional at a reference price. A negative rate is a rebate."""
    terms = SimpleRate(rate=rate, reference_price=reference_price)
    return Charge(instrument_id=instrument_id, simple_rate=terms)


def rate_at_mark(instrument_id: str, rate: Decimal) -> Charge:
    """A rate on the notional at the mark, as it stands when the round runs."""
    terms = SimpleRate(rate=rate, use_mark_price=True)
    return Charge(instrument_id=instrument_id, simple_rate=terms)


def cost_per(instrument_id: str, cost: Decimal, contracts: int = 1) -> Charge:
    """A fixed cost for a number of contracts."""
    terms = CostPerContract(cost=cost, contracts=contracts)
    return Charge(instrument_id=instrument_id, cost_per_contract=terms)


def percent(rate: Decimal | None) -> str:
    """A fraction as a percentage, with no digit lost: 0.0001 is "0.01%"."""
    sign, digits, exponent = (rate or Decimal()).as_tuple()
    return f"{Decimal((sign, digits, int(exponent) + 2)):f}%"


def charge_in_words(charge: Charge) -> str:
    """Such as "0.01% at 50000", "0.01% at the mark" or "5 per 1000". Empty if it has no terms."""
    if fixed := charge.cost_per_contract:
        return f"{fixed.cost:f} per {fixed.contracts}"
    if rate := charge.simple_rate:
        price = "the mark" if rate.reference_price is None else f"{rate.reference_price:f}"
        return f"{percent(rate.rate)} at {price}"
    return ""
