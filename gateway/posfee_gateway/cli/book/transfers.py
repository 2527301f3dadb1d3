"""`posfee transfer`."""

import functools
from decimal import MAX_PREC, Decimal, localcontext
from typing import Annotated

from typer import Argument, Option, Typer

from posfee_gateway.cli.arguments import ACCOUNT, AssetId, amount_argument
from posfee_gateway.cli.failures import confirm
from posfee_gateway.cli.output import print_table, say
from posfee_gateway.cli.session import Yes
from posfee_gateway.cli.writes import Write, write_command
from posfee_gateway.client import Client
from posfee_gateway.client.models import BalanceTransfer


def register(app: Typer) -> None:
    app.command()(transfer)


@write_command
def transfer(
    write: Write,
    payer: Annotated[str, Argument(metavar=ACCOUNT, help="The account that pays.")],
    payee: Annotated[str, Argument(metavar=ACCOUNT, help="The account that gets the money.")],
    amount: Annotated[Decimal, amount_argument("How much, such as 25.00.")],
    asset_id: AssetId,
    memo: Annotated[str, Option(metavar="TEXT", help="Why. Both statements show it.")] = "",
    yes: Yes = False,
) -> None:
    """Move money from the first account to the second. It shows a preview and asks first.

    Both must exist, and the payer must keep its initial margin.

    Example: posfee transfer system:insurance alice 25 USD --memo 'Goodwill, ticket 812'
    """
    movement = BalanceTransfer(
        from_account_id=payer, to_account_id=payee, asset_id=asset_id, amount=amount, memo=memo
    )
    send = functools.partial(write.client.transfer_balances, [movement], **write.options)
    what, dry_run = f"{amount:f} {asset_id} from {payer} to {payee}", write.options["validate_only"]
    if (dry_run or not yes) and not send(validate_only=True).repeated:
        changes = {payer: amount.copy_negate(), payee: amount}
        rows = [_change(write.client, who, asset_id, change) for who, change in changes.items()]
        print_table(("account", "balance", "afterwards", "asset"), rows, err=write.json)
        say(err=True)
        confirm(f"Move {what}?", yes=dry_run)
    write.report(send(), f"Moved {what}")


def _change(
    client: Client, account_id: str, asset_id: str, change: Decimal
) -> tuple[str, Decimal, Decimal, str]:
    balances = client.get_account(account_id).account.balances
    balance = next((each.balance for each in balances if each.asset_id == asset_id), Decimal())
    with localcontext(prec=MAX_PREC):
        return account_id, balance, balance + change, asset_id
