"""Liquidity provision: bids set the fee, samples score the providers, and the SLA pays them."""

from datetime import timedelta
from decimal import Decimal

from posfee_gateway.cli.output import Figure, print_table
from posfee_gateway.cli.schemes.providers import print_providers, rounded_percent
from posfee_gateway.cli.start.demo.stage import ETH, Stage
from posfee_gateway.client import models
from posfee_gateway.client.charges import percent

_COMMITMENTS = {
    "alice": ("12000", "0.0005"),
    "bob": ("2000", "0.00075"),
    "carol": ("6000", "0.002"),
}
_MID, _OFFSET, _TARGET = Decimal(3000), Decimal(5), Decimal(13000)


def play(stage: Stage) -> None:
    stage.open_markets({ETH: str(_MID)})
    stage.deposit(dict.fromkeys((*_COMMITMENTS, "buyer", "seller"), "50000"))
    _commit(stage)
    _earn(stage)
    _pay(stage)


def _commit(stage: Stage) -> None:
    client = stage.client
    sla = models.LiquidityProgram(min_time_fraction=Decimal("0.5"), competition_factor=Decimal(1))
    client.set_liquidity_program(ETH, sla)
    client.set_trade_fee_schedule(ETH, models.TradeFeeSchedule())
    shape = [models.ShapeOrder(reference=models.PegReference.MID, offset=_OFFSET, proportion=1)]
    for who, (stake, bid) in _COMMITMENTS.items():
        client.commit_liquidity(ETH, who, stake=stake, fee_bid=bid, buys=shape, sells=shape)
    client.report_market_state(ETH, target_stake=_TARGET)

    stage.step(f"Three providers put up a bond on {ETH}, and each bids a fee")
    market = client.get_liquidity(ETH)
    rows = [
        (each.account_id, each.stake, Figure(percent(each.fee_bid))) for each in market.providers
    ]
    print_table(("provider", "stake", "bid"), rows)
    stage.note(
        f"The fee is the lowest bid that brings in the target stake of "
        f"{market.status.target_stake}, which is {percent(market.status.fee_factor)}."
    )


def _earn(stage: Stage) -> None:
    client = stage.client
    fee = stage.buy("t-1", "buyer", "seller", 200, str(_MID))
    for hours, quoting in ((18, list(_COMMITMENTS)), (6, ["alice", "bob"])):
        orders = [order for who in quoting for order in _quotes(who)]
        client.record_book_sample(ETH, _MID, orders, duration=timedelta(hours=hours))
    stage.step(
        "A day of trading",
        f"Takers pay {fee.liquidity} in liquidity fees. carol leaves the book for 6 hours.",
    )
    print_providers(client.get_liquidity(ETH).providers)


def _pay(stage: Stage) -> None:
    stage.step(
        "The epoch ends",
        "Fees are allocated by share and score. What the SLA withholds for time off the book is "
        "shared out as a bonus.",
    )
    stage.client.close_time_step(ETH, "step-1")
    rows = [
        (
            *(each.account_id, each.payout.held, rounded_percent(each.payout.penalty)),
            *(each.payout.net, each.payout.bonus, each.payout.net + each.payout.bonus),
        )
        for each in stage.client.close_epoch(ETH, "epoch-1").payouts
    ]
    print_table(("provider", "allocated", "penalty", "net", "bonus", "paid"), rows)


def _quotes(who: str) -> list[models.RestingOrder]:
    prices = {models.OrderSide.BUY: _MID - _OFFSET, models.OrderSide.SELL: _MID + _OFFSET}
    return [
        models.RestingOrder(
            account_id=who, side=side, size=5, price=price, probability=Decimal("0.5")
        )
        for side, price in prices.items()
    ]
