"""Round summaries, for people."""

from collections.abc import Sequence
from decimal import MAX_PREC, Decimal, localcontext
from operator import attrgetter

from posfee_gateway.cli.output import cell, print_fields, print_json, print_table, print_words, say
from posfee_gateway.cli.session import Session
from posfee_gateway.cli.writes import record_range
from posfee_gateway.client.charges import charge_in_words
from posfee_gateway.client.charges import percent as percent
from posfee_gateway.client.models import Round, RoundAssetTotal, RoundKind

_SOURCES = {
    "fees": "fees",
    "from_balance": "  from balances",
    "from_unrealized_pnl": "  from the position's profit",
    "from_other_instruments": "  from other instruments",
    "from_bond": "  from liquidity bonds",
    "shortfall": "  from the insurance fund",
    "rebates": "rebates",
}
_FUNDING = {
    "fees": "paid",
    "rebates": "received",
    "counterparty_paid": "paid by the counterparty",
    "rounding_dust": "rounding difference",
}
_FUND = {"insurance_balance": "insurance fund afterwards"}
_AFTERMATH = {
    "liquidated_accounts": "accounts liquidated",
    "accounts_below_maintenance": "accounts below maintenance",
}
_REVERSED = {
    "reversed.fees": "charges given back",
    "reversed.shortfall": "  to the insurance fund",
    "reversed.rebates": "payouts taken back",
    "reversed.bond_penalties": "bond penalties given back",
    "reversed.liquidated_equity": "liquidated equity given back",
}
_CORRECTED = {"fees": "charged instead", "rebates": "paid out instead"}


def warn(*warnings: str) -> None:
    for warning in warnings:
        say(f"warning: {warning}", err=True)


def show_round(session: Session, summary: Round) -> None:
    if session.json:
        print_json({"round": summary})
    else:
        print_round(summary)


def print_round(summary: Round, *, err: bool = False) -> None:
    records = record_range(summary.first_sequence, summary.last_sequence)
    fields = [
        ("round", summary.round_id),
        ("kind", summary.kind),
        ("undoes", summary.reversed_round_id),
        (
            "status",
            "preview" if summary.validate_only else f"ran at {cell(summary.time)}, {records}",
        ),
        ("reversed by", summary.reversal_id),
        ("asked by", summary.actor),
        ("beneficiary", summary.beneficiary_account_id),
        ("counterparty", summary.counterparty_account_id),
    ]
    print_fields([(name, value) for name, value in fields if value], err=err)
    say(err=err)
    print_effects(summary, err=err)


def print_effects(summary: Round, *, err: bool = False) -> None:
    """What the round moves, by instrument and by asset, and whom it harms."""
    is_reversal = summary.kind is RoundKind.REVERSAL
    labels = (_print_reversed if is_reversal else _print_charged)(summary, err) | _FUND
    say(err=err)
    print_table(
        ("total", *(each.asset_id for each in summary.assets)),
        [(label, *map(attrgetter(name), summary.assets)) for name, label in labels.items()],
        err=err,
    )
    print_accounts("Liquidated", summary.liquidated_accounts, summary.liquidated_account_ids, err)
    print_accounts("Below zero", summary.negative_accounts, summary.negative_account_ids, err)
    for each in summary.assets:
        if each.insurance_negative:
            warn(f"this leaves the insurance fund below zero in {each.asset_id}")
        if each.reversed and (count := each.reversed.liquidated_accounts):
            warn(
                f"the round liquidated {count:,} {'account' if count == 1 else 'accounts'} in "
                f"{each.asset_id}, whose positions stay with the fund"
            )


def print_accounts(label: str, count: int, first_ids: Sequence[str], err: bool) -> None:
    if first_ids:
        words = [f"{each}," for each in first_ids[:-1]] + [first_ids[-1]]
        if more := count - len(first_ids):
            words.append(f"and {more:,} more")
        say(err=err)
        print_words(words, lead=f"{label}:", indent=2, err=err)


def _print_charged(summary: Round, err: bool) -> dict[str, str]:
    """Print the table of instruments, and return the labels of the totals that follow it."""
    labels = _SOURCES | (_FUNDING if summary.kind is RoundKind.FUNDING else {}) | _AFTERMATH
    rows = [
        (
            *(each.instrument_id, charge_in_words(each.charge), each.positions),
            *(each.fees, each.rebates, each.asset_id),
        )
        for each in summary.instruments
    ]
    headers = ("instrument", "charge", "positions", labels["fees"], labels["rebates"], "asset")
    print_table(headers, rows, err=err)
    return labels


def _print_reversed(summary: Round, err: bool) -> dict[str, str]:
    """The same for a reversal."""
    rows = [
        (
            *(each.instrument_id, each.positions, charge_in_words(each.reversed.charge)),
            charge_in_words(each.charge),
        )
        for each in summary.instruments
        if each.reversed
    ]
    print_table(("instrument", "positions", "undone", "charged instead"), rows, err=err)
    return _REVERSED | (_CORRECTED if any(row[-1] for row in rows) else {})


def print_rounds(rounds: Sequence[Round]) -> None:
    headers = ["round", "asset", "kind", "time", "paid", "received", "liquidated"]
    any_reversed = any(each.reversal_id for each in rounds)
    rows = [
        (
            *(each.round_id, total.asset_id, each.kind, cell(each.time)),
            *(*_paid_and_received(total), total.liquidated_accounts),
            *([each.reversal_id] if any_reversed else []),
        )
        for each in rounds
        for total in each.assets
    ]
    print_table([*headers, "reversed by"] if any_reversed else headers, rows, keys=2)


def _paid_and_received(total: RoundAssetTotal) -> tuple[Decimal, Decimal]:
    if not total.reversed:
        return total.fees, total.rebates
    with localcontext(prec=MAX_PREC):
        return total.fees + total.reversed.rebates, total.rebates + total.reversed.fees
