"""The search box: accounts by the start of their ID, rounds, and trades."""

import unicodedata
from contextlib import suppress

from starlette.responses import Response

from posfee.v1.state_pb2 import ListRoundsRequest
from posfee_gateway.client import Client, InvalidArgument, NotFound, OutOfRange
from posfee_gateway.client.models import ListAccountsResponse, Round
from posfee_gateway.console.links import link
from posfee_gateway.console.visit import Visit, page, redirect

MAX_MATCHES = 20
# A part of an ID is looked for among this many of the newest rounds. A whole ID is always found.
MAX_ROUNDS_SEARCHED = 200

# Text that cannot be an ID finds nothing, like an ID that nobody has.
_NOTHING = (NotFound, InvalidArgument)


def search(visit: Visit) -> Response:
    if not (text := visit.field("q").strip()):
        return redirect("/accounts")
    client, trade, archived = visit.client, False, None
    (prefix, accounts), rounds = _accounts(client, text), _rounds(client, text)
    try:
        trade = bool(client.get_trade(text))
    except _NOTHING:
        pass
    except OutOfRange as error:
        archived = error
    found = [
        *(("accounts", each.id) for each in accounts.accounts),
        *(("rounds", each.round_id) for each in rounds),
        *([("trades", text)] if trade or archived else []),
    ]
    if len(found) == 1 and found[0][1] in (text, prefix):
        return redirect(link(*found[0]))
    return visit.render(
        "search.html",
        text=text,
        prefix=prefix,
        accounts=accounts,
        rounds=rounds,
        trade=trade or archived,
    )


def _accounts(client: Client, text: str) -> tuple[str, ListAccountsResponse]:
    """The first Unicode spelling of the text that starts any ID, and those accounts."""
    spellings = (text, *(unicodedata.normalize(form, text) for form in ("NFC", "NFD")))
    for prefix in dict.fromkeys(spellings):
        with suppress(*_NOTHING):
            if (found := client.list_accounts(id_prefix=prefix, page_size=MAX_MATCHES)).accounts:
                return prefix, found
    return text, ListAccountsResponse()


def _rounds(client: Client, text: str) -> list[Round]:
    exact = []
    with suppress(*_NOTHING):
        exact.append(client.get_round(text))
    newest = client.call(ListRoundsRequest(page_size=MAX_ROUNDS_SEARCHED)).rounds
    partial = [
        each
        for each in newest
        if text.casefold() in each.round_id.casefold() and each.round_id != text
    ]
    return exact + [Round.from_message(each) for each in partial[:MAX_MATCHES]]


ROUTES = [page("/search", search)]
