"""`posfee round reverse`."""

import functools
from dataclasses import replace
from typing import Annotated

from typer import BadParameter, Option

from posfee_gateway.cli.rounds import options
from posfee_gateway.cli.rounds.asking import preview_and_run, price_warnings, show_repeat
from posfee_gateway.cli.rounds.terms import Terms, split_terms
from posfee_gateway.cli.session import DryRun, Session, Yes, client_command
from posfee_gateway.cli.writes import ExistOk
from posfee_gateway.client import AlreadyExists, Client, NotFound
from posfee_gateway.client.models import Charge, Round, SimpleRate


@client_command
def reverse(
    session: Session,
    round_id: options.RoundId,
    instruments: options.Instruments = None,
    reversal_id: Annotated[
        str | None,
        Option("--id", metavar="ID", help="A new name for the reversal; undo-ROUND if left out."),
    ] = None,
    rate: options.Rate = None,
    price: options.Price = None,
    cost: options.Cost = None,
    contracts: options.Contracts = None,
    exist_ok: ExistOk = False,
    yes: Yes = False,
    dry_run: DryRun = False,
) -> None:
    """Undo a round: give back what it took. It shows a preview and asks first.

    The money goes back to those who paid it, whatever they have traded since. With terms, it
    also charges the same positions what they should have paid. A rate or a price that you leave
    out stays as it was in the round. If you name instruments, the others are only reversed.

    Example: posfee round reverse fee-0105

    Example: posfee round reverse fee-0105 --rate 0.01%
    """
    if reversal_id == "":
        raise BadParameter("is empty", param_hint="--id")
    client, reversal_id = session.client, reversal_id or f"undo-{round_id}"
    terms = Terms(rate, price, False, cost, contracts)
    charges, warnings = [], []
    if instruments or (rate, price, cost) != (None, None, None):
        wrong = client.get_round(round_id)
        charges = _correction(wrong, terms, instruments or [])
        warnings = price_warnings(client, charges)
        corrected = {each.instrument_id for each in charges}
        if rest := [e.instrument_id for e in wrong.instruments if e.instrument_id not in corrected]:
            warnings.append(f"reversed and not charged again: {', '.join(rest)}")
    try:
        preview_and_run(
            session,
            functools.partial(client.reverse_round, round_id, reversal_id, charges),
            f"{'Correct' if charges else 'Reverse'} round {round_id}?",
            warnings=warnings,
            yes=yes,
            dry_run=dry_run,
        )
    except AlreadyExists as duplicate:
        if exist_ok and duplicate.same_request:
            show_repeat(session, reversal_id)
            return
        # The gateway checks the ID first, which reads as if a new --id would get through.
        if duplicate.reason == "DUPLICATE_ROUND_ID" and (done := _reversal_of(client, round_id)):
            only_once = f"{round_id!r} has been reversed by {done!r}, and cannot be again"
            duplicate.args = (f"{duplicate}; {only_once}",)
        raise


def _reversal_of(client: Client, round_id: str) -> str:
    try:
        return client.get_round(round_id).reversal_id
    except NotFound:
        return ""


def _correction(wrong: Round, terms: Terms, arguments: list[str]) -> list[Charge]:
    """The charges as typed, with the wrong round's own rate or price where none was."""
    rates = {each.instrument_id: each.charge.simple_rate for each in wrong.instruments}
    arguments = arguments or [f"{each}=" for each in rates]
    terms.require_all_used(arguments)
    charges = []
    for instrument_id, own in map(split_terms, arguments):
        if instrument_id not in rates:
            raise BadParameter(f"round {wrong.round_id} did not charge {instrument_id}")
        was = rates[instrument_id] or SimpleRate()
        kept = replace(
            terms,
            rate=was.rate if (terms.rate, terms.cost) == (None, None) else terms.rate,
            price=was.reference_price if terms.price is None else terms.price,
        )
        if kept.price is None and kept.cost is None and "/" not in own:
            raise BadParameter(f"{instrument_id} was charged per contract; give --cost")
        charges.append(kept.charge(instrument_id, own))
    return charges
