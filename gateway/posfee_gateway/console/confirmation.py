"""How a previewed round or reversal is confirmed, so that what runs is what was confirmed.

The preview's page carries the whole request that its button will send: the round's ID, its terms
with every price filled in, and its cap. The console remembers nothing. A second click or a reload
sends the same request, and the gateway runs a round's ID once.

The request needs no signature, since whoever could alter it may call the API with the same token.
"""

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from google.protobuf.message import Message
from msgspec.structs import replace
from starlette.responses import Response

from posfee_gateway.client import (
    AlreadyExists,
    ClientError,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
)
from posfee_gateway.client.models import Charge, Round
from posfee_gateway.console.json_messages import json_line, message_object, parse_message
from posfee_gateway.console.links import link
from posfee_gateway.console.visit import Visit, redirect

# Its prices are pinned, so an old preview would charge at old marks.
MAX_PREVIEW_SECONDS = 15 * 60

# What the gateway answers to terms that the user can change.
REFUSALS = (InvalidArgument, NotFound, AlreadyExists, FailedPrecondition)


@dataclass(frozen=True)
class Confirmation:
    """The hidden fields of the form that confirms."""

    request: str
    figures: str
    previewed_at: int

    @classmethod
    def of(cls, request: Message, preview: Round) -> "Confirmation":
        text = json_line(message_object(request)).decode().strip()
        return cls(text, figures_of(preview), int(time.time()))


def figures_of(summary: Round) -> str:
    """A digest of who paid what, which tells whether a round ran as it was previewed."""
    figures = (
        [(each.instrument_id, each.positions, each.fees) for each in summary.instruments],
        # Other writes move the fund's balance too, which says nothing about this round.
        [replace(each, insurance_balance=None) for each in summary.assets],
        summary.liquidated_account_ids,
        summary.negative_account_ids,
    )
    return hashlib.sha256(repr(figures).encode()).hexdigest()[:16]


def preview_of(visit: Visit, request: Any, charges: Sequence[Charge]) -> Round:
    try:
        return Round.from_message(visit.client.call(request).round)
    except REFUSALS as error:
        if error.row is not None and error.field.startswith("charges["):
            # The form has no row numbers, so "charges[2].simple_rate.rate" would be a riddle.
            place = charges[error.row].instrument_id
            if "." in error.field:
                place += ", " + error.field.rpartition(".")[2].replace("_", " ")
            error.args = (f"{place}: {str(error).removeprefix(f'{error.field}: ')}",)
        raise


def confirm(
    visit: Visit, kind: type[Message], preview_again: Callable[[Visit, ClientError], Response]
) -> Response:
    """Send the confirmed request. If it is refused, show why, above a new preview."""
    request: Any = parse_message(visit.field("request"), kind)
    round_id = getattr(request, "reversal_id", request.round_id)
    done = redirect(link("rounds", round_id, previewed=visit.field("figures")))
    # An old confirmation is only checked, which still finds a round that it has run before.
    request.validate_only = not _is_fresh(visit.field("previewed_at"))
    try:
        visit.client.call(request)
    except REFUSALS as error:
        if isinstance(error, AlreadyExists) and error.same_request:
            return done
        if error.in_doubt:
            raise
        return preview_again(visit, error)
    if request.validate_only:
        message = f"the preview was more than {MAX_PREVIEW_SECONDS // 60} minutes old"
        return preview_again(visit, FailedPrecondition(message, "PREVIEW_EXPIRED"))
    return done


def _is_fresh(previewed_at: str) -> bool:
    try:
        return time.time() - MAX_PREVIEW_SECONDS <= int(previewed_at)
    except ValueError:
        return False
