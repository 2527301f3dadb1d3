"""`posfee report risk`."""

from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import chain, islice
from typing import Annotated, Any

from typer import Option

from posfee_engine.ledger.decimals import format_units
from posfee_gateway.cli.output import print_json, print_table, say
from posfee_gateway.cli.reports.as_csv import Csv, print_csv
from posfee_gateway.cli.session import Session, client_command
from posfee_gateway.client import Client
from posfee_gateway.client.models import Account, AccountOrder
from posfee_gateway.client.paging import pages
from posfee_gateway.files.exports.sheets import Type

_HEADERS = {
    "account_id": "account",
    "equity": "equity",
    "maintenance_margin": "maint. margin",
    "cover": "cover",
    "balance": "balance",
    "unrealized_pnl": "unrealized pnl",
    "positions": "positions",
}
_SCHEMA = dict.fromkeys(("asset_id", *_HEADERS), Type.DECIMAL) | {
    "asset_id": Type.TEXT,
    "account_id": Type.TEXT,
    "positions": Type.INTEGER,
}
_PAGE_ROWS = 1_000
_COVER_PLACES = 2


@client_command
def risk(
    session: Session,
    asset: Annotated[str, Option(metavar="ID", help="Only this asset.")] = "",
    limit: Annotated[
        int, Option(min=1, max=10**18, metavar="COUNT", help="At most this many for each asset.")
    ] = 20,
    below_maintenance: Annotated[
        bool, Option("--below-maintenance", help="Only those with less equity than they need.")
    ] = False,
    csv: Csv = False,
) -> None:
    """Show the accounts with the least equity for their maintenance margin, the worst first.

    Cover is equity over maintenance margin. Accounts that need no margin are not listed.
    """
    client = session.client
    world = client.get_state_of_world()
    asset_ids = [asset] if asset else [each.id for each in world.assets]
    lists = [_risk_list(client, each, limit, below_maintenance) for each in asset_ids]
    if csv:
        print_csv(_SCHEMA, (each | row for each in lists for row in each["accounts"]))
    elif session.json:
        print_json({"assets": lists})
    elif not (shown := [each for each in lists if each["accounts"]]):
        wanted = "is below maintenance margin" if below_maintenance else "needs margin"
        say(f"No account {wanted}.", err=True)
    else:
        for number, each in enumerate(shown):
            if number:
                say()
            _print_list(each)
    for each in lists:
        if each["more"] and (csv or not session.json):
            say(f"{each['asset_id']} has more accounts: raise --limit to see them.", err=True)
    for held in world.instruments:
        if held.open_positions and not held.mark_price and held.settlement_asset_id in asset_ids:
            say(f"warning: {held.id} has no mark, so this counts no profit or loss on it", err=True)


def _risk_list(client: Client, asset_id: str, limit: int, only_below: bool) -> dict[str, Any]:
    fetch = partial(client.list_accounts, asset_id=asset_id, order=AccountOrder.RISK)
    later = pages(partial(fetch, page_size=min(limit, _PAGE_ROWS)))
    first = next(later)
    count = first.accounts_below_maintenance if only_below else first.accounts_needing_margin
    accounts = (each for page in chain([first], later) for each in page.accounts)
    return {
        "asset_id": asset_id,
        "sequence": first.ranked_at_sequence,
        "accounts_needing_margin": first.accounts_needing_margin,
        "accounts_below_maintenance": first.accounts_below_maintenance,
        "accounts": list(map(_row, islice(accounts, min(limit, count)))),
        "more": count > limit,
    }


def _row(account: Account) -> dict[str, Any]:
    (own,) = account.balances
    cover = None
    if own.maintenance_margin:
        # Rounded down, so that an account below its margin never shows 1.00.
        units = Fraction(own.equity) * 10**_COVER_PLACES // Fraction(own.maintenance_margin)
        cover = Decimal(format_units(units, _COVER_PLACES))
    return {
        "account_id": account.id,
        "equity": own.equity,
        "maintenance_margin": own.maintenance_margin,
        "cover": cover,
        "balance": own.balance,
        "unrealized_pnl": own.unrealized_pnl,
        "positions": len(account.positions),
    }


def _print_list(found: dict[str, Any]) -> None:
    below, count = found["accounts_below_maintenance"], found["accounts_needing_margin"]
    say(f"{found['asset_id']}: {below:,} of {count:,} accounts below maintenance margin")
    rows = ([row[name] for name in _HEADERS] for row in found["accounts"])
    print_table(list(_HEADERS.values()), rows)
