"""Trade fees: five components, a referral, and a pool that is paid out."""

from decimal import Decimal

from posfee_gateway.cli.output import Figure, print_table, say_wrapped
from posfee_gateway.cli.start.demo.stage import ETH, USD, Stage
from posfee_gateway.client import models
from posfee_gateway.client.charges import percent

_FACTORS = {
    "maker": Decimal("0.0002"),
    "infrastructure": Decimal("0.0005"),
    "liquidity": Decimal("0.001"),
    "treasury": Decimal("0.0001"),
    "buyback": Decimal("0.0001"),
}
_POOL = "system:infrastructure"


def play(stage: Stage) -> None:
    client = stage.client
    stage.open_markets({ETH: "3000"})
    stage.deposit({"alice": "5000", "bob": "5000", "carol": "0", "validator": "0"})
    client.set_trade_fee_schedule(ETH, models.TradeFeeSchedule(**_FACTORS))

    stage.step(f"alice buys 10 {ETH} from bob at 3000", "Her order caused the fill, so she pays.")
    plain = stage.buy("t-1", "alice", "bob", 10, "3000")
    rows = [(name, Figure(percent(rate)), getattr(plain, name)) for name, rate in _FACTORS.items()]
    total = ("total", Figure(percent(sum(_FACTORS.values(), Decimal()))), plain.amount)
    print_table(("component", "factor", "fee"), [*rows, total])

    stage.step(
        "carol refers alice, who makes the same trade again",
        "On the first three components alice gets 10% off, and carol 20% of the rest.",
    )
    benefits = models.Benefits(referral_discount=_each("0.1"), referral_reward=_each("0.2"))
    client.set_account_benefits("alice", benefits, referrer_account_id="carol")
    referred = stage.buy("t-2", "alice", "bob", 10, "3000")
    labels = {name: name for name in _FACTORS} | {"referrer_reward": "carol", "amount": "total"}
    both = [
        (label, getattr(plain, name), getattr(referred, name)) for name, label in labels.items()
    ]
    print_table(("goes to", "before", "referred"), both)

    stage.step("The infrastructure pool is paid out")
    pool = stage.balance(_POOL)
    client.pay_out_pool(_POOL, USD, [models.Payout(account_id="validator", amount=pool)])
    say_wrapped(
        f"{_POOL} went from {pool} to {stage.balance(_POOL)}, and the validator has "
        f"{stage.balance('validator')}."
    )


def _each(text: str) -> models.BenefitRates:
    rate = Decimal(text)
    return models.BenefitRates(maker=rate, infrastructure=rate, liquidity=rate)
