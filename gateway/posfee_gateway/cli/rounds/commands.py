"""`posfee round run`, `show` and `list`."""

import functools
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option, Typer

from posfee_gateway.cli import arguments
from posfee_gateway.cli.book.imports import Encoding, IgnoredColumns, Mark
from posfee_gateway.cli.failures import confirm
from posfee_gateway.cli.numbers import parse_time
from posfee_gateway.cli.output import cell, print_json, print_table, say
from posfee_gateway.cli.rounds.terms import Terms, parse_slot, slot_id
from posfee_gateway.cli.rounds.view import print_round
from posfee_gateway.cli.session import DryRun, Session, Yes, client_command
from posfee_gateway.cli.writes import ExistOk, record_range
from posfee_gateway.client import AlreadyExists, ClientError
from posfee_gateway.client.models import Round
from posfee_gateway.files.imports.reading import Dialect

rounds = Typer(no_args_is_help=True, help="Run position-fee and funding rounds, and look them up.")


def register(app: Typer) -> None:
    app.add_typer(rounds, name="round")


@rounds.command()
@client_command
def run(
    session: Session,
    instruments: Annotated[
        list[str] | None,
        Argument(
            metavar="INSTRUMENT...",
            help="An ID alone, or with its own terms: ID=RATE, ID=RATE@PRICE or ID=COST/CONTRACTS.",
        ),
    ] = None,
    round_id: Annotated[
        str | None,
        Option("--id", metavar="ID", help="Never used before. With --slot, the ID's prefix."),
    ] = None,
    rate: Annotated[
        Decimal | None, arguments.rate("0.0001, 0.01% or 1bp. Negative pays a rebate.")
    ] = None,
    price: Annotated[Decimal | None, arguments.number("The rate's reference price.")] = None,
    at_mark: Annotated[
        bool, Option("--at-mark", help="Take each mark as the reference price.")
    ] = False,
    cost: Annotated[Decimal | None, arguments.number("A fixed cost in place of a rate.")] = None,
    contracts: Annotated[
        int | None, Option(min=1, help="How many contracts pay --cost; 1 if left out.")
    ] = None,
    every: Annotated[bool, Option("--all", help="Charge every instrument.")] = False,
    file: Annotated[
        Path | None,
        Option(
            "--file",
            metavar="FILE",
            help="Charges, with the columns instrument_id, rate, reference_price, cost, contracts.",
        ),
    ] = None,
    funding: Annotated[
        bool, Option("--funding", help="Move funding: at a positive rate longs pay shorts.")
    ] = False,
    beneficiary: Annotated[
        str | None, Option(metavar="ID", help="Gets the fees; the insurance fund if left out.")
    ] = None,
    counterparty: Annotated[
        str | None, Option(metavar="ID", help="In funding, takes the other side of an imbalance.")
    ] = None,
    slot: Annotated[
        timedelta | None,
        Option(parser=parse_slot, metavar="LENGTH", help="Make the ID from the time slot: 1h, 8h."),
    ] = None,
    slot_time: Annotated[
        datetime | None,
        Option(parser=parse_time, metavar="TIME", help="Take the slot of this time, not of now."),
    ] = None,
    exist_ok: ExistOk = False,
    yes: Yes = False,
    dry_run: DryRun = False,
    encoding: Encoding = "",
    decimal: Mark = None,
    ignored: IgnoredColumns = None,
) -> None:
    """Preview a round, ask, and run it.

    For example: posfee round run BTC-PERP ETH-PERP --rate 1bp --at-mark --id fee-0105
    """
    client = session.client
    if (beneficiary if funding else counterparty) is not None:
        raise BadParameter("--beneficiary is for position fees, and --counterparty for --funding")
    if "" in (round_id, beneficiary, counterparty):
        raise BadParameter("--id, --beneficiary and --counterparty cannot be empty")
    if slot:
        prefix = round_id or ("funding" if funding else "fee")
        round_id = slot_id(prefix, slot, slot_time or datetime.now(UTC))
    elif slot_time:
        raise BadParameter("--slot-time goes with --slot")
    elif not (round_id or dry_run):
        raise BadParameter("give --id or --slot: its ID is what keeps a round from running twice")

    terms = Terms(rate, price, at_mark, cost, contracts)
    if bool(instruments) + every + bool(file) != 1:
        raise BadParameter("name the instruments to charge, or give --all or --file")
    if every:
        instruments = [f"{each.id}=" for each in client.get_state_of_world().instruments]
    by_row = terms.read(file, Dialect(encoding, decimal, ignored or ())) if file else {}
    charges = list(by_row.values()) or terms.charges(instruments or [])

    method = (
        functools.partial(client.run_funding_round, counterparty_account_id=counterparty or "")
        if funding
        else functools.partial(
            client.run_position_fee_round, beneficiary_account_id=beneficiary or ""
        )
    )
    round_id = round_id or f"preview-{datetime.now(UTC):%H%M%S.%f}"
    try:
        _preview_and_run(session, functools.partial(method, round_id, charges), yes, dry_run)
    except AlreadyExists as duplicate:
        if not (exist_ok and duplicate.same_request):
            raise
        say(f"Round {round_id} has run already. Nothing was changed.", err=True)
        _show(session, client.get_round(round_id))
    except ClientError as error:
        if by_row and error.row is not None:
            cause = str(error).removeprefix(f"{error.field}: ")
            error.args = (f"{file}: row {list(by_row)[error.row]}: {cause}",)
        raise


def _preview_and_run(
    session: Session, send: Callable[..., Round], yes: bool, dry_run: bool
) -> None:
    if yes or dry_run:
        _show(session, send(validate_only=dry_run))
        return
    preview = send(validate_only=True)
    print_round(preview, err=session.json)
    say(err=True)
    confirm(f"Run round {preview.round_id}?", yes=False)
    summary = send()
    if (summary.instruments, summary.assets) != (preview.instruments, preview.assets):
        say("The book or a mark moved after the preview. This is what ran.", err=True)
    elif not session.json:
        records = record_range(summary.first_sequence, summary.last_sequence)
        say(f"Round {summary.round_id} ran as previewed ({records}).")
        return
    _show(session, summary)


@rounds.command()
@client_command
def show(
    session: Session, round_id: Annotated[str, Argument(metavar="ROUND", help="The round's ID.")]
) -> None:
    """Show a round's summary."""
    _show(session, session.client.get_round(round_id))


@rounds.command("list")
@client_command
def list_rounds(
    session: Session,
    limit: Annotated[int, Option(min=1, max=1_000, metavar="COUNT", help="At most.")] = 20,
    page_token: Annotated[
        str, Option(metavar="TOKEN", help="Go on where an earlier list stopped.")
    ] = "",
) -> None:
    """List rounds, newest first."""
    page = session.client.list_rounds(page_size=limit, page_token=page_token)
    if session.json:
        print_json(page)
    elif not page.rounds:
        say("No rounds.", err=True)
    else:
        rows = [
            (
                *(each.round_id, total.asset_id, each.kind, cell(each.time)),
                *(total.fees, total.rebates, total.liquidated_accounts),
            )
            for each in page.rounds
            for total in each.assets
        ]
        headers = ("round", "asset", "kind", "time", "paid", "received", "liquidated")
        print_table(headers, rows, keys=2)
        if page.next_page_token:
            say(f"There are older rounds: --page-token {page.next_page_token}", err=True)


def _show(session: Session, summary: Round) -> None:
    if session.json:
        print_json({"round": summary})
    else:
        print_round(summary)
