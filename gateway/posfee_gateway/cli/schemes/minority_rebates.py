"""`posfee minority-rebates`."""

from decimal import Decimal
from typing import Annotated

from typer import Argument, Option, Typer

from posfee_gateway.cli.arguments import (
    AccountId,
    InstrumentId,
    account,
    member_parser,
    number,
    rate,
    row,
)
from posfee_gateway.cli.numbers import parse_number, parse_whole
from posfee_gateway.cli.output import say
from posfee_gateway.cli.schemes.warnings import warn_of_high_fees
from posfee_gateway.cli.session import DryRun, Session, client_command
from posfee_gateway.cli.writes import ExistOk, Write, report_write, write_command
from posfee_gateway.client import models

commands = Typer(no_args_is_help=True, help="Charge fees on fills, and rebate the smaller side.")

_OrderId = Annotated[str, Argument(metavar="ORDER", help="The order's ID.")]


def register(app: Typer) -> None:
    app.add_typer(commands, name="minority-rebates")


@commands.command("set")
@write_command
def set_schedule(
    write: Write,
    instrument_id: InstrumentId,
    venue: Annotated[str, account("Takes the other side of every fill.")],
    max_entitlement: Annotated[
        Decimal, rate("The largest part of the fees that rebates may take.")
    ],
    insurance_entitlement: Annotated[Decimal, rate("The insurance fund's share of the rest.")],
    fee_rate: Annotated[
        Decimal | None, rate("The fee on the value traded; 4.5bp if left out.")
    ] = None,
) -> None:
    """Set or replace an instrument's schedule.

    Example: posfee minority-rebates set ETH --venue house --max-entitlement 50%
    --insurance-entitlement 20%
    """
    warn_of_high_fees(fee_rate=fee_rate)
    schedule = models.MinoritySchedule(
        venue_account_id=venue,
        fee_rate=fee_rate,
        max_entitlement=max_entitlement,
        insurance_entitlement=insurance_entitlement,
    )
    receipt = write.client.set_minority_schedule(instrument_id, schedule, **write.options)
    write.report(receipt, f"Set the minority-rebate schedule of {instrument_id}")


@commands.command()
@client_command
def show(session: Session, instrument_id: InstrumentId) -> None:
    """Show the schedule, its meters and its pool."""
    session.show(session.client.get_minority_schedule(instrument_id))


@commands.command()
@client_command
def quote(
    session: Session,
    instrument_id: InstrumentId,
    margin: Annotated[Decimal, number("What the trader puts up.")],
    leverage: Annotated[Decimal, number("The order's value for each unit of margin, such as 10.")],
) -> None:
    """Show the fee on an opening order, and the notional left after it."""
    session.show(session.client.quote_order(instrument_id, margin=margin, leverage=leverage))


@commands.command()
@write_command
def place(
    write: Write,
    instrument_id: InstrumentId,
    order_id: _OrderId,
    account_id: Annotated[str, account("Whose order it is.", "--account")],
    notional: Annotated[Decimal, number("What it would add to the position.")],
) -> None:
    """Hold the fee of an order that opens or increases a position.

    Example: posfee minority-rebates place ETH order-1 --account alice --notional 10000
    """
    response = write.client.place_order(
        instrument_id, order_id, account_id=account_id, notional=notional, **write.options
    )
    write.report(response, f"Held the fee of order {order_id}")


@commands.command()
@write_command
def cancel(write: Write, instrument_id: InstrumentId, order_id: _OrderId) -> None:
    """Cancel an order, and return the fee that was held for it.

    Example: posfee minority-rebates cancel ETH order-1
    """
    response = write.client.cancel_order(instrument_id, order_id, **write.options)
    write.report(response, f"Returned the fee of order {order_id}")


@commands.command()
@client_command
def cycle(
    session: Session,
    instrument_id: InstrumentId,
    cycle_id: Annotated[
        str, Option("--id", metavar="ID", help="An ID that no cycle of this instrument has used.")
    ],
    price: Annotated[Decimal, number("The oracle price.")],
    order: Annotated[
        list[str] | None,
        Option(metavar="ROW", help="ORDER,ACCOUNT,INTENT,SIZE,THRESHOLD; may be repeated."),
    ] = None,
    exist_ok: ExistOk = False,
    dry_run: DryRun = False,
) -> None:
    """Fill the executable orders, and split their fees.

    INTENT is open-long, open-short, close-long or close-short. An opening order that cannot pay
    its whole fee is skipped.

    Example: posfee minority-rebates cycle ETH --id c1 --price 100 --order o1,alice,open-long,5,101
    """
    orders = [_order(session, text) for text in order or ()]
    response = session.client.run_matching_cycle(
        instrument_id, cycle_id, price, orders, validate_only=dry_run, exist_ok=exist_ok
    )
    report_write(session, response, f"Ran cycle {cycle_id}")
    if skipped := response.cycle.skipped_orders:
        say(f"warning: orders left unfilled, as they cannot pay their fee: {skipped:,}", err=True)


def _order(session: Session, text: str) -> models.CycleOrder:
    intent = member_parser(models.OrderIntent)
    fields = row(
        text,
        order_id=str,
        account_id=session.account,
        intent=intent,
        size=parse_whole,
        threshold=parse_number,
    )
    return models.CycleOrder(**fields)


@commands.command()
@client_command
def position(session: Session, instrument_id: InstrumentId, account_id: AccountId) -> None:
    """Show a position's fees and rebates since it was last opened."""
    session.show(session.client.get_position_rebate(instrument_id, account_id))
