"""The list of rounds, and one round."""

from datetime import timedelta

from starlette.responses import Response

from posfee_gateway.client import Client, InvalidArgument, NotFound, OutOfRange
from posfee_gateway.client.models import Round, StatementLine
from posfee_gateway.client.spellings import AccountSpellings
from posfee_gateway.console.confirmation import figures_of
from posfee_gateway.console.forms import read_period
from posfee_gateway.console.visit import PAGE_ROWS, Visit, page


def rounds(visit: Visit) -> Response:
    found = visit.client.list_rounds(
        page_size=PAGE_ROWS, page_token=visit.field("page"), **read_period(visit.fields)
    )
    return visit.render("rounds.html", found=found)


def one_round(visit: Visit) -> Response:
    summary = visit.client.get_round(visit.subject_id)
    account_id = AccountSpellings(visit.client).resolve(visit.field("account").strip())
    lines, problem = [], None
    try:
        lines = _lines_of(visit.client, account_id, summary) if account_id else []
    except (NotFound, InvalidArgument, OutOfRange) as error:
        problem = error
    return visit.render(
        "round.html",
        round=summary,
        as_previewed=visit.field("previewed") == figures_of(summary),
        account_id=account_id,
        lines=lines[:PAGE_ROWS],
        more_lines=len(lines) > PAGE_ROWS,
        problem=problem,
    )


def _lines_of(client: Client, account_id: str, summary: Round) -> list[StatementLine]:
    """All of a round's records have its time."""
    until = summary.time + timedelta(microseconds=1)
    lines = []
    for line in client.statement(account_id, since=summary.time, until=until):
        if line.round_id == summary.round_id:
            lines.append(line)
        # The fund has a line for each position that it took over, and there may be a million.
        if len(lines) > PAGE_ROWS:
            break
    return lines


ROUTES = [page("/rounds", rounds), page("/rounds/{id:path}", one_round)]
