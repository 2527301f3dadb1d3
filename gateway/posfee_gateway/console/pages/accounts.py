"""The list of accounts, one account with its statement, and one trade."""

from starlette.responses import Response

from posfee_gateway.client import InvalidArgument, OutOfRange
from posfee_gateway.client.spellings import AccountSpellings
from posfee_gateway.console.forms import read_period
from posfee_gateway.console.visit import PAGE_ROWS, Visit, page


def accounts(visit: Visit) -> Response:
    found = visit.client.list_accounts(
        id_prefix=visit.field("prefix").strip(), page_size=PAGE_ROWS, page_token=visit.field("page")
    )
    return visit.render("accounts.html", found=found)


def one_account(visit: Visit) -> Response:
    client = visit.client
    account_id = AccountSpellings(client).resolve(visit.subject_id)
    found = client.get_account(account_id, include_funds=True)
    account = found.account
    statement = problem = None
    try:
        statement = client.get_statement(
            account.id,
            asset_id=visit.field("asset"),
            page_size=PAGE_ROWS,
            page_token=visit.field("page"),
            **read_period(visit.fields),
        )
    except (InvalidArgument, OutOfRange) as error:
        problem = error
    instruments = client.get_state_of_world().instruments if account.positions else ()
    return visit.render(
        "account.html",
        account=account,
        funds={each.asset_id: each for each in found.funds},
        instruments={each.id: each for each in instruments},
        statement=statement,
        problem=problem,
    )


def one_trade(visit: Visit) -> Response:
    records = visit.client.get_trade(visit.subject_id)
    return visit.render(
        "trade.html",
        sides=[each for each in records if each.execution],
        fees=[each for each in records if each.trade_fee],
    )


ROUTES = [
    page("/accounts", accounts),
    page("/accounts/{id:path}", one_account),
    page("/trades/{id:path}", one_trade),
]
