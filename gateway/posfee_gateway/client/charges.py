"""Short ways to write a round's charges."""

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
