"""`posfee round run`."""

import functools
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from posfee_gateway.cli import arguments
from posfee_gateway.cli.book.imports import Encoding, IgnoredColumns, Mark
from posfee_gateway.cli.failures import fail
from posfee_gateway.cli.numbers import parse_time
from posfee_gateway.cli.output import cell
from posfee_gateway.cli.rounds import options
from posfee_gateway.cli.rounds.asking import preview_and_run, price_warnings, show_repeat
from posfee_gateway.cli.rounds.terms import Terms, parse_slot, preview_id, slot_id, slot_start
from posfee_gateway.cli.session import DryRun, Session, Yes, client_command
from posfee_gateway.cli.writes import ExistOk
from posfee_gateway.client import AlreadyExists, Client, ClientError, NotFound
from posfee_gateway.client.guards import chargeable
from posfee_gateway.client.models import Round
from posfee_gateway.files.imports.reading import Dialect


@client_command
def run(
    session: Session,
    instruments: options.Instruments = None,
    round_id: Annotated[
        str | None,
        Option("--id", metavar="ID", help="A new name for the round. With --slot, its prefix."),
    ] = None,
    rate: options.Rate = None,
    price: options.Price = None,
    at_mark: options.AtMark = False,
    cost: options.Cost = None,
    contracts: options.Contracts = None,
    every: options.Every = False,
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
    beneficiary: options.Beneficiary = None,
    counterparty: Annotated[
        str | None,
        arguments.account("In funding, who pays or gets the rest if longs and shorts differ."),
    ] = None,
    max_liquidations: options.MaxLiquidations = None,
    slot: Annotated[
        timedelta | None,
        Option(
            parser=parse_slot,
            metavar="LENGTH",
            help="Name the round after the present time slot of this length, such as 1h or 8h.",
        ),
    ] = None,
    slot_time: Annotated[
        datetime | None,
        Option(parser=parse_time, metavar="TIME", help="Take the slot of this earlier time."),
    ] = None,
    exist_ok: ExistOk = False,
    yes: Yes = False,
    dry_run: DryRun = False,
    encoding: Encoding = "",
    decimal: Mark = None,
    ignored: IgnoredColumns = None,
) -> None:
    """Charge every open position a fee. It shows a preview and asks first.

    If the book moves before you answer, so that the round would liquidate more accounts than the
    preview did, it is refused.

    Example: posfee round run BTC-PERP ETH-PERP --rate 1bp --at-mark --id fee-0105
    """
    client = session.client
    if (beneficiary if funding else counterparty) is not None:
        raise BadParameter("--beneficiary is for position fees, and --counterparty for --funding")
    if "" in (round_id, beneficiary, counterparty):
        raise BadParameter("--id, --beneficiary and --counterparty cannot be empty")
    notes = []
    if slot:
        start, is_past = _chosen_slot(slot, slot_time)
        round_id = slot_id(round_id or ("funding" if funding else "fee"), start)
        if is_past:
            notes.append(
                f"the slot of {cell(start)} is over, and this charges today's holders "
                "at today's marks"
            )
    elif slot_time:
        raise BadParameter("--slot-time goes with --slot")
    elif not (round_id or dry_run):
        raise BadParameter("give --id or --slot: its ID is what keeps a round from running twice")
    round_id = round_id or preview_id()

    terms = Terms(rate, price, at_mark, cost, contracts)
    if bool(instruments) + every + bool(file) != 1:
        raise BadParameter("name the instruments to charge, or give --all or --file")
    method: Callable[..., Round] = (
        functools.partial(client.run_funding_round, counterparty_account_id=counterparty or "")
        if funding
        else functools.partial(
            client.run_position_fee_round, beneficiary_account_id=beneficiary or ""
        )
    )
    send = functools.partial(method, round_id, max_liquidated_accounts=max_liquidations)

    def is_rerun_of_all() -> bool:
        return every and exist_ok and _ran_on_these_terms(client, round_id, terms, send)

    if is_rerun_of_all():
        show_repeat(session, round_id)
        return
    by_row = terms.read(file, Dialect(encoding, decimal, ignored or ())) if file else {}
    if every:
        charges = terms.for_each(_all_instruments(client, notes))
    else:
        charges = list(by_row.values()) or terms.charges(instruments or [])

    try:
        preview_and_run(
            session,
            functools.partial(send, charges),
            f"Run round {round_id}?",
            warnings=[*notes, *price_warnings(client, charges)],
            yes=yes,
            dry_run=dry_run,
        )
    except AlreadyExists as duplicate:
        if not ((exist_ok and duplicate.same_request) or is_rerun_of_all()):
            raise
        show_repeat(session, round_id)
    except ClientError as error:
        if by_row and error.row is not None:
            cause = str(error).removeprefix(f"{error.field}: ")
            error.args = (f"{file}: row {list(by_row)[error.row]}: {cause}",)
        raise


def _chosen_slot(length: timedelta, time: datetime | None) -> tuple[datetime, bool]:
    """The slot's start, and whether the slot is over."""
    now = datetime.now(UTC)
    start = slot_start(length, time or now)
    if start > now:
        raise BadParameter(f"the slot of {cell(start)} is in the future", param_hint="--slot-time")
    return start, start < slot_start(length, now)


def _all_instruments(client: Client, notes: list[str]) -> list[str]:
    known = client.get_state_of_world().instruments
    chosen = {each.id for each in chargeable(known)}
    if not chosen:
        fail("there is no instrument to charge: each is settled, or has no mark and no position")
    unmarked = [e.id for e in known if e.id not in chosen and e.settlement_price is None]
    if unmarked:
        notes.append(f"left out for having no mark and no position: {', '.join(unmarked)}")
    return sorted(chosen)


def _ran_on_these_terms(
    client: Client, round_id: str, terms: Terms, send: Callable[..., Round]
) -> bool:
    """Whether this command made the round, when "all" may have meant other instruments."""
    try:
        then = [each.instrument_id for each in client.get_round(round_id).instruments]
        send(terms.for_each(then), validate_only=True)
    except NotFound:
        return False
    except AlreadyExists as duplicate:
        return duplicate.same_request
    return False
