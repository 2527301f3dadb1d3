"""Reversing a round: an optional correction, then the exact preview, then the confirmation."""

from http import HTTPStatus

from starlette.responses import Response

from posfee.v1.control_pb2 import ReverseRoundRequest
from posfee_gateway.client import ClientError
from posfee_gateway.client.guards import reference_price_warnings
from posfee_gateway.client.model import build
from posfee_gateway.client.models import Round
from posfee_gateway.console.confirmation import REFUSALS, Confirmation, confirm, preview_of
from posfee_gateway.console.forms import TermsRow, read_charges
from posfee_gateway.console.refusals import status_of
from posfee_gateway.console.visit import Visit, page


def form(visit: Visit, error: ClientError | None = None) -> Response:
    original = visit.client.get_round(visit.field("round_id"))
    return visit.render(
        "reversal.html",
        status_of(error) if error else HTTPStatus.OK,
        original=original,
        rows=_rows(original),
        error=error,
    )


def preview(visit: Visit, stopped_by: ClientError | None = None) -> Response:
    original = visit.client.get_round(visit.field("round_id"))
    ids = {"round_id": original.round_id, "reversal_id": visit.field("reversal_id").strip()}
    try:
        charges = read_charges(visit.fields, _rows(original))
        trial = build(ReverseRoundRequest, **ids, charges=charges, validate_only=True)
        summary = preview_of(visit, trial, charges)
    except REFUSALS as error:
        return form(visit, error)
    instruments = visit.client.get_state_of_world().instruments
    return visit.render(
        "reversal_preview.html",
        status_of(stopped_by) if stopped_by else HTTPStatus.OK,
        round=summary,
        corrected=bool(charges),
        confirmation=Confirmation.of(build(ReverseRoundRequest, **ids, charges=charges), summary),
        warnings=reference_price_warnings(charges, instruments),
        stopped_by=stopped_by,
    )


def run(visit: Visit) -> Response:
    return confirm(visit, ReverseRoundRequest, preview)


def _rows(original: Round) -> list[TermsRow]:
    return [
        TermsRow(
            each.instrument_id,
            each.asset_id,
            by_contract=each.charge.cost_per_contract is not None,
            positions=each.positions,
            price=each.charge.simple_rate.reference_price if each.charge.simple_rate else None,
            charged=each.charge,
        )
        for each in original.instruments
    ]


ROUTES = [
    page("/reversal", form),
    page("/reversal", form, "POST"),
    page("/reversal/preview", preview, "POST"),
    page("/reversal/run", run, "POST"),
]
