"""The steps that a round and a reversal share: warn, preview, ask, and say what ran."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from posfee_gateway.cli.failures import confirm
from posfee_gateway.cli.output import say
from posfee_gateway.cli.rounds.view import print_round, show_round, warn
from posfee_gateway.cli.session import Session
from posfee_gateway.cli.writes import record_range
from posfee_gateway.client import Client, ClientError
from posfee_gateway.client.guards import reference_price_warnings
from posfee_gateway.client.models import Charge, Round, RoundKind

_FLAGS = {
    "beneficiary_account_id": "--beneficiary",
    "counterparty_account_id": "--counterparty",
    "max_liquidated_accounts": "--max-liquidations",
}


@contextmanager
def naming_flags() -> Iterator[None]:
    """Have a refusal name the flag that was typed, or is missing, in place of the API's field."""
    try:
        yield
    except ClientError as error:
        if flag := _FLAGS.get(error.field):
            error.args = (str(error).replace(error.field, flag, 1),)
        elif error.reason == "OPEN_INTEREST_IMBALANCE":
            error.args = (str(error).replace("counterparty_account_id", "--counterparty"),)
        raise


def price_warnings(client: Client, charges: Sequence[Charge]) -> list[str]:
    if not any(each.simple_rate and each.simple_rate.reference_price for each in charges):
        return []
    return reference_price_warnings(charges, client.get_state_of_world().instruments)


@naming_flags()
def preview_and_run(
    session: Session,
    send: Callable[..., Round],
    question: str,
    *,
    warnings: Sequence[str],
    yes: bool,
    dry_run: bool,
) -> None:
    if yes or dry_run:
        show_round(session, send(validate_only=dry_run))
        warn(*warnings)
        return
    preview = send(validate_only=True)
    print_round(preview, err=session.json)
    warn(*warnings)
    say(err=True)
    confirm(question, yes=False)
    if preview.kind is RoundKind.REVERSAL:
        summary = send()
    else:
        # The operator has agreed to this many liquidations, and to no more.
        summary = send(max_liquidated_accounts=preview.liquidated_accounts)
    if _effects(summary) != _effects(preview):
        say("The book or a mark moved after the preview. This is what ran.", err=True)
    elif not session.json:
        records = record_range(summary.first_sequence, summary.last_sequence)
        say(f"Round {summary.round_id} ran as previewed ({records}).")
        return
    show_round(session, summary)


def _effects(summary: Round) -> tuple[object, ...]:
    named = summary.liquidated_account_ids, summary.negative_account_ids, summary.negative_accounts
    return summary.instruments, summary.assets, named


def show_repeat(session: Session, round_id: str) -> None:
    say(f"Round {round_id} has run already. Nothing was changed.", err=True)
    show_round(session, session.client.get_round(round_id))
