"""The default scene: a round that reaches every source, a rebate, a duplicate, and a typo."""

from decimal import Decimal

from posfee_gateway.cli.output import print_table, say_wrapped
from posfee_gateway.cli.start.demo.stage import BTC, ETH, Stage
from posfee_gateway.client import AlreadyExists, rate_at, rate_at_mark
from posfee_gateway.client.charges import percent

_TRADERS = {"alice": "5000", "bob": "6", "carol": "3", "dave": "6"}
_MARKS = {BTC: "50000", ETH: "3000"}
_FEE, _REBATE = Decimal("0.0001"), Decimal("-0.00005")
_MISTYPED = Decimal("0.01")


def play(stage: Stage) -> None:
    _load_book(stage)
    equity = stage.equity()
    _charge(stage)
    _rebate(stage)
    _repeat(stage)
    _undo(stage)
    stage.note(f"Total equity was {equity} USD before the rounds, and is {stage.equity()} now.")


def _load_book(stage: Stage) -> None:
    stage.open_markets(_MARKS)
    stage.deposit(_TRADERS | {"system:insurance": "10000"})
    stage.hold(
        ("alice", BTC, 2, "50000"),
        ("bob", BTC, 2, "49800"),
        ("carol", BTC, -2, "50000"),
        ("carol", ETH, 10, "2990"),
        ("dave", BTC, -2, "50000"),
    )
    stage.step("A small book, in USD")
    rows = [
        (
            *(who, stage.balance(who), each.instrument_id, each.size, each.entry_price),
            *(Decimal(_MARKS[each.instrument_id]), each.unrealized_pnl),
        )
        for who in _TRADERS
        for each in stage.account(who).positions
    ]
    print_table(("account", "balance", "instrument", "size", "entry", "mark", "profit"), rows)


def _charge(stage: Stage) -> None:
    stage.step(
        f"Round fee-1 charges {percent(_FEE)} on {BTC}",
        "A fee comes from the balance, then from the position's own profit, then from other "
        "positions' profit. The insurance fund covers what is left.",
    )
    summary = stage.client.run_position_fee_round("fee-1", [rate_at_mark(BTC, _FEE)])
    total, charged = summary.assets[0], stage.charged("fee-1")
    sources = ("from_balance", "from_unrealized_pnl", "from_other_instruments", "shortfall")
    rows = [
        (who, each.amount, *(getattr(each, name) for name in sources))
        for who, each in charged.items()
    ]
    rows.append(("total", total.fees, *(getattr(total, name) for name in sources)))
    print_table(("account", "fee", "balance", "own profit", "other profit", "insurance"), rows)
    bob, carol = stage.account("bob").positions[0], stage.account("carol").positions[1]
    records = stage.client.records(round_id="fee-1")
    liquidated = ", ".join(record.account_id for record in records if record.liquidation)
    stage.note(
        f"Paying from profit moved bob's entry price to {bob.entry_price}, and carol's on {ETH} to "
        f"{carol.entry_price}. {liquidated} could not pay and was liquidated: the position passed "
        "to the fund."
    )


def _rebate(stage: Stage) -> None:
    stage.step(f"Round rebate-1 pays {percent(-_REBATE)} back, out of the fund")
    stage.client.run_position_fee_round("rebate-1", [rate_at_mark(BTC, _REBATE)])
    charged = stage.charged("rebate-1")
    rows = [(who, -charged[who].amount, stage.balance(who)) for who in _TRADERS if who in charged]
    print_table(("account", "rebate", "balance"), rows)


def _repeat(stage: Stage) -> None:
    stage.step("Round fee-1 is sent again by mistake")
    try:
        stage.client.run_position_fee_round("fee-1", [rate_at_mark(BTC, _FEE)])
    except AlreadyExists as refusal:
        balance = stage.balance("alice")
        say_wrapped(f"Refused: {refusal.reason}. Nobody pays twice: alice still has {balance}.")
    else:
        raise AssertionError("the gateway ran a round twice")


def _undo(stage: Stage) -> None:
    stage.step(
        f"Round fee-2 is typed as {percent(_MISTYPED)} in place of {percent(_FEE)}, and is undone",
        "The reversal gives back what each holder paid, and charges the same positions the right "
        "rate in one write.",
    )
    mark = Decimal(_MARKS[BTC])
    holders = [who for who in _TRADERS if stage.account(who).positions]
    before = [stage.equity_of(who) for who in holders]
    wrong = stage.client.run_position_fee_round("fee-2", [rate_at(BTC, _MISTYPED, mark)])
    mistyped = [stage.equity_of(who) for who in holders]
    stage.client.reverse_round("fee-2", "undo-fee-2", [rate_at(BTC, _FEE, mark)])
    undone = [stage.equity_of(who) for who in holders]
    rows = zip(holders, before, mistyped, undone, strict=True)
    print_table(("account", "equity before", "after fee-2", "after undo-fee-2"), rows)
    stage.note(
        f"The typo liquidated {' and '.join(wrong.liquidated_account_ids)}. They have their equity "
        "back in cash, and their positions stay with the fund. With --max-liquidations 0, the "
        "round would have been refused."
    )
