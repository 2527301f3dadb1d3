"""A round's summary, for people."""

from decimal import Decimal

from posfee_gateway.cli.output import cell, print_fields, print_table, say
from posfee_gateway.cli.writes import record_range
from posfee_gateway.client.models import Charge, Round, RoundKind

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
_AFTERMATH = {
    "liquidated_accounts": "accounts liquidated",
    "accounts_below_maintenance": "accounts below maintenance",
    "insurance_balance": "insurance fund afterwards",
}


def print_round(summary: Round, *, err: bool = False) -> None:
    funding = summary.kind is RoundKind.FUNDING
    records = record_range(summary.first_sequence, summary.last_sequence)
    fields = [
        ("round", summary.round_id),
        ("kind", summary.kind),
        (
            "status",
            "preview" if summary.validate_only else f"ran at {cell(summary.time)}, {records}",
        ),
        ("asked by", summary.actor),
        ("beneficiary", summary.beneficiary_account_id),
        ("counterparty", summary.counterparty_account_id),
    ]
    print_fields([(name, value) for name, value in fields if value], err=err)
    labels = _SOURCES | (_FUNDING if funding else {}) | _AFTERMATH
    say(err=err)
    print_table(
        ("instrument", "charge", "positions", labels["fees"], labels["rebates"], "asset"),
        [
            (
                each.instrument_id,
                _terms(each.charge),
                each.positions,
                each.fees,
                each.rebates,
                each.asset_id,
            )
            for each in summary.instruments
        ],
        err=err,
    )
    say(err=err)
    print_table(
        ("total", *(each.asset_id for each in summary.assets)),
        [
            (label, *(getattr(each, name) for each in summary.assets))
            for name, label in labels.items()
        ],
        err=err,
    )
    for each in summary.assets:
        if each.insurance_negative:
            say(f"warning: this leaves the insurance fund below zero in {each.asset_id}", err=True)


def percent(rate: Decimal | None) -> str:
    sign, digits, exponent = (rate or Decimal()).as_tuple()
    return f"{Decimal((sign, digits, int(exponent) + 2)):f}%"


def _terms(charge: Charge) -> str:
    if fixed := charge.cost_per_contract:
        return f"{cell(fixed.cost)} per {fixed.contracts}"
    rate = charge.simple_rate
    return f"{percent(rate.rate)} at {cell(rate.reference_price)}" if rate else ""
