"""A new round: its terms, then its exact preview, then the confirmation."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from http import HTTPStatus

from google.protobuf.message import Message
from starlette.responses import Response

from posfee.v1.control_pb2 import RunFundingRoundRequest, RunPositionFeeRoundRequest
from posfee_gateway.client import ClientError, InvalidArgument, rate_at
from posfee_gateway.client.guards import chargeable, reference_price_warnings
from posfee_gateway.client.model import build
from posfee_gateway.client.models import Charge, FeeMode, Instrument, Round, RoundKind
from posfee_gateway.client.spellings import AccountSpellings
from posfee_gateway.console.confirmation import REFUSALS, Confirmation, confirm, preview_of
from posfee_gateway.console.forms import TermsRow, read_charges
from posfee_gateway.console.refusals import status_of
from posfee_gateway.console.templating import span
from posfee_gateway.console.visit import Visit, page

# A round this soon after another is more likely a slip than a plan.
_JUST_CHARGED = timedelta(minutes=10)


def form(visit: Visit, error: ClientError | None = None) -> Response:
    return visit.render(
        "new_round.html",
        status_of(error) if error else HTTPStatus.OK,
        rows=_rows(visit.client.get_state_of_world().instruments),
        suggested_id=f"manual-{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        error=error,
    )


def preview(visit: Visit, stopped_by: ClientError | None = None) -> Response:
    instruments = visit.client.get_state_of_world().instruments
    try:
        if not (charges := read_charges(visit.fields, _rows(instruments))):
            message = "Give a rate for every instrument, or terms for at least one"
            raise InvalidArgument(message, "INVALID_FIELD", {"field": "rate"})
        summary = preview_of(visit, _request(visit, charges, validate_only=True), charges)
    except REFUSALS as error:
        return form(visit, error)
    pinned = [_pinned(each.charge) for each in summary.instruments]
    request = _request(visit, pinned, max_liquidated_accounts=summary.liquidated_accounts)
    charged = {each.instrument_id for each in pinned}
    return visit.render(
        "round_preview.html",
        status_of(stopped_by) if stopped_by else HTTPStatus.OK,
        round=summary,
        confirmation=Confirmation.of(request, summary),
        warnings=reference_price_warnings(pinned, instruments),
        just_charged=_just_charged(summary, [each for each in instruments if each.id in charged]),
        left_out=[
            each.id for each in instruments if each.open_positions and each.id not in charged
        ],
        stopped_by=stopped_by,
    )


def run(visit: Visit) -> Response:
    return confirm(visit, _request_type(visit), preview)


def _rows(instruments: Sequence[Instrument]) -> list[TermsRow]:
    return [
        TermsRow(
            each.id,
            each.settlement_asset_id,
            by_contract=each.fee_mode is FeeMode.COST_PER_CONTRACT,
            positions=each.open_positions,
            mark=each.mark_price,
        )
        for each in chargeable(instruments)
    ]


def _request_type(visit: Visit) -> type[Message]:
    match visit.field("kind"):
        case "position_fee":
            return RunPositionFeeRoundRequest
        case "funding":
            return RunFundingRoundRequest
    raise InvalidArgument("Choose a position fee or funding", "INVALID_FIELD", {"field": "kind"})


def _request(visit: Visit, charges: Sequence[Charge], **fields: object) -> Message:
    kind = _request_type(visit)
    party = (
        "counterparty_account_id" if kind is RunFundingRoundRequest else "beneficiary_account_id"
    )
    fields[party] = AccountSpellings(visit.client).resolve(visit.field(party).strip())
    return build(kind, round_id=visit.field("round_id").strip(), charges=charges, **fields)


def _pinned(charge: Charge) -> Charge:
    """At the price that the preview used, whatever the mark does next."""
    terms = charge.simple_rate
    if terms and terms.rate is not None and terms.reference_price is not None:
        return rate_at(charge.instrument_id, terms.rate, terms.reference_price)
    return charge


def _just_charged(summary: Round, instruments: Sequence[Instrument]) -> str:
    """How long ago a round of this kind charged one of these, if that was only just now."""
    funding = summary.kind is RoundKind.FUNDING
    times = (
        each.last_funding_time if funding else each.last_position_fee_time for each in instruments
    )
    age = min((summary.time - last for last in times if last), default=_JUST_CHARGED)
    return span(age) if age < _JUST_CHARGED else ""


ROUTES = [
    page("/new-round", form),
    page("/new-round", form, "POST"),
    page("/new-round/preview", preview, "POST"),
    page("/new-round/run", run, "POST"),
]
