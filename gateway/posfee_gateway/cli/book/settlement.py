"""`posfee instrument settle`."""

import functools
from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated

from typer import BadParameter

from posfee_gateway.cli.arguments import InstrumentId, account, number
from posfee_gateway.cli.failures import confirm
from posfee_gateway.cli.output import print_fields, say
from posfee_gateway.cli.rounds.asking import naming_flags
from posfee_gateway.cli.rounds.view import print_accounts, warn
from posfee_gateway.cli.session import Yes
from posfee_gateway.cli.writes import Write, write_command
from posfee_gateway.client import Client
from posfee_gateway.client.guards import far_from_mark
from posfee_gateway.client.models import Settlement


@write_command
@naming_flags()
def settle(
    write: Write,
    instrument_id: InstrumentId,
    price: Annotated[Decimal, number("The final price.")],
    counterparty: Annotated[
        str | None, account("Who takes the other side if longs and shorts differ.")
    ] = None,
    yes: Yes = False,
) -> None:
    """Close every position at a final price, for good. It shows a preview and asks first.

    Each holder's profit or loss goes to its balance. The instrument then takes no more fills,
    positions, orders or rounds.

    Example: posfee instrument settle BTC-MAR --price 51200
    """
    if counterparty == "":
        raise BadParameter("is empty", param_hint="--counterparty")
    client = write.client
    send = functools.partial(
        client.settle_instrument,
        instrument_id,
        price,
        counterparty_account_id=counterparty or "",
        **write.options,
    )
    warnings = list(_warnings(client, instrument_id, price))
    previewed = None
    if not (yes or write.options.get("validate_only")):
        preview = send(validate_only=True)
        if not preview.receipt.repeated:
            previewed = preview.settlement
            _print_settlement(previewed, err=write.json)
            warn(*warnings)
            confirm(f"Settle {instrument_id}? It cannot be undone.", yes=False)
    reply = send()
    if previewed and previewed != reply.settlement:
        say("The book moved after the preview. This is what ran.", err=True)
    if not write.json and previewed != reply.settlement:
        _print_settlement(reply.settlement, err=False)
    if not previewed:
        warn(*warnings)
    write.report(reply if write.json else reply.receipt, f"Settled {instrument_id}")


def _warnings(client: Client, instrument_id: str, price: Decimal) -> Iterator[str]:
    settled = {instrument_id}
    for each in client.get_state_of_world().instruments:
        if each.settlement_time:
            settled.add(each.id)
        if each.id == instrument_id and (far := far_from_mark(each, price, "final price")):
            yield far
    for schedule in client.list_round_schedules():
        named = {charge.instrument_id for charge in schedule.charges}
        if not schedule.all_instruments and instrument_id in named and named <= settled:
            yield (
                f"the schedule {schedule.id} is left with nothing to charge, and will miss every "
                "slot; remove it with posfee schedule delete"
            )


def _print_settlement(summary: Settlement, *, err: bool) -> None:
    def money(amount: Decimal) -> str:
        return f"{amount:f} {summary.asset_id}"

    fields = [
        ("instrument", summary.instrument_id),
        ("final price", summary.price),
        ("positions closed", summary.positions),
        ("gains", money(summary.gains)),
        ("losses", money(summary.losses)),
    ]
    if summary.counterparty_account_id:
        fields.append(("counterparty", summary.counterparty_account_id))
        fields.append(("paid by the counterparty", money(summary.counterparty_paid)))
    if summary.rounding_dust:
        fields.append(("rounding difference", money(summary.rounding_dust)))
    print_fields(fields, err=err)
    print_accounts("Below zero", summary.negative_accounts, summary.negative_account_ids, err)
    say(err=err)
