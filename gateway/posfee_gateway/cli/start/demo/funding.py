"""Funding: longs pay shorts, and an unbalanced book needs a counterparty."""

from decimal import Decimal

from posfee_gateway.cli.output import print_table, say_wrapped
from posfee_gateway.cli.start.demo.stage import BTC, Stage
from posfee_gateway.client import FailedPrecondition, rate_at_mark
from posfee_gateway.client.charges import percent

_RATE = Decimal("0.0001")


def play(stage: Stage) -> None:
    stage.open_markets({BTC: "50030"})
    stage.deposit(dict.fromkeys(("alice", "bob", "carol", "house"), "5000"))
    stage.hold(("alice", BTC, 2, "50000"), ("bob", BTC, -1, "50000"), ("carol", BTC, -1, "50000"))
    stage.step(f"Funding of {percent(_RATE)} on {BTC}: longs pay shorts")
    total = stage.client.run_funding_round("funding-1", [rate_at_mark(BTC, _RATE)]).assets[0]
    _show(stage, "funding-1")
    stage.note(
        f"Longs paid {total.fees} and shorts received {total.rebates}. The rounding difference, "
        f"{total.rounding_dust}, went to system:rounding."
    )

    stage.hold(("alice", BTC, 3, "50000"))
    charges = [rate_at_mark(BTC, -_RATE)]
    stage.step("alice adds a contract, so longs and shorts no longer net to zero")
    try:
        stage.client.run_funding_round("funding-2", charges)
    except FailedPrecondition as refusal:
        say_wrapped(f"Refused: {refusal} ({refusal.reason}).")

    stage.step(f"The house takes the other side, and at {percent(-_RATE)} shorts pay longs")
    summary = stage.client.run_funding_round("funding-2", charges, counterparty_account_id="house")
    _show(stage, "funding-2")
    stage.note(f"The house paid {summary.assets[0].counterparty_paid}.")


def _show(stage: Stage, round_id: str) -> None:
    charged = stage.charged(round_id).items()
    rows = [(who, each.size, each.amount, stage.balance(who)) for who, each in charged]
    print_table(("account", "size", "paid", "balance"), rows)
