"""Minority-side rebates: fees held, a lopsided cycle, and a rebate paid on closing."""

from decimal import Decimal

from posfee_gateway.cli.output import cell, print_table, say_wrapped
from posfee_gateway.cli.start.demo.stage import ETH, Stage
from posfee_gateway.client.charges import percent
from posfee_gateway.client.models import CycleOrder, MinoritySchedule, OrderIntent

_PRICE = Decimal(3000)
_ORDERS = {"alice": (OrderIntent.OPEN_LONG, 30), "bob": (OrderIntent.OPEN_SHORT, 10)}


def play(stage: Stage) -> None:
    client = stage.client
    stage.open_markets({ETH: str(_PRICE)})
    stage.deposit({"alice": "5000", "bob": "5000", "venue": "100000"})
    schedule = MinoritySchedule(
        venue_account_id="venue",
        max_entitlement=Decimal("0.5"),
        insurance_entitlement=Decimal("0.2"),
    )
    client.set_minority_schedule(ETH, schedule)

    rate = percent(client.get_minority_schedule(ETH).schedule.fee_rate)
    stage.step(f"Two orders on {ETH}", f"A fee of {rate} is held as each order is placed.")
    placed = []
    for who, (intent, size) in _ORDERS.items():
        held = client.place_order(ETH, f"{who}-1", account_id=who, notional=size * _PRICE)
        placed.append((who, intent, size, size * _PRICE, held.fee))
    print_table(("account", "order", "size", "notional", "fee held"), placed)

    orders = [_order(f"{who}-1", who, *terms) for who, terms in _ORDERS.items()]
    cycle = client.run_matching_cycle(ETH, "cycle-1", _PRICE, orders).cycle
    stage.step(
        f"A matching cycle fills both at the oracle price of {cycle.oracle_price}",
        f"With {cycle.long_notional} long against {cycle.short_notional} short, the "
        f"{cell(cycle.minority_side)} side is the minority. It is owed "
        f"{percent(cycle.entitlement)} of the fees.",
    )
    split = {"rebates": cycle.rebates, "insurance": cycle.insurance, "protocol": cycle.protocol}
    print_table(("goes to", "amount"), [*split.items(), ("total", cycle.fees)])

    stage.step("bob closes his short, and collects")
    accrued, before = client.get_position_rebate(ETH, "bob").accrued_rebate, stage.balance("bob")
    closing = _order("bob-2", "bob", OrderIntent.CLOSE_SHORT, _ORDERS["bob"][1])
    fee = client.run_matching_cycle(ETH, "cycle-2", _PRICE, [closing]).cycle.fees
    say_wrapped(
        f"His balance of {before}, less a closing fee of {fee}, plus his rebate of {accrued}, is "
        f"now {stage.balance('bob')}."
    )


def _order(order_id: str, who: str, intent: OrderIntent, size: int) -> CycleOrder:
    return CycleOrder(order_id=order_id, account_id=who, intent=intent, size=size, threshold=_PRICE)
