"""`posfee deposit`, `withdraw`, `position` and `trade`: the book, one row at a time."""

from decimal import Decimal
from typing import Annotated

from typer import Argument, BadParameter, Option, Typer

from posfee_gateway.cli.arguments import (
    AccountId,
    AssetId,
    InstrumentId,
    account,
    amount_argument,
    choice,
    number,
    pair,
)
from posfee_gateway.cli.numbers import parse_whole
from posfee_gateway.cli.output import cell, print_json, say
from posfee_gateway.cli.reports.records import print_records
from posfee_gateway.cli.session import Session, client_command
from posfee_gateway.cli.writes import Write, write_command
from posfee_gateway.client import FailedPrecondition, InvalidArgument, NotFound, models

positions = Typer(no_args_is_help=True, help="Overwrite positions that are kept elsewhere.")
trades = Typer(no_args_is_help=True, help="Record fills and look them up.")

_Amount = Annotated[Decimal, amount_argument("In whole units of the asset, such as 100.50.")]
_Memo = Annotated[str, Option(metavar="TEXT", help="Why. It appears on the account's statement.")]
_TradeId = Annotated[str, Argument(metavar="TRADE", help="The trade's ID.")]


def register(app: Typer) -> None:
    app.command()(deposit)
    app.command()(withdraw)
    app.add_typer(positions, name="position")
    app.add_typer(trades, name="trade")


@write_command
def deposit(
    write: Write, account_id: AccountId, amount: _Amount, asset_id: AssetId, memo: _Memo = ""
) -> None:
    """Add money to an account. A new account is opened by its first use.

    Example: posfee deposit alice 100.50 USD --memo "Wire 4471"
    """
    amount = _not_negative(amount)
    is_new = _is_unknown(write, account_id)
    receipt = _adjust(write, account_id, asset_id, amount, memo)
    write.report(receipt, f"Deposited {cell(amount)} {asset_id} to {account_id}")
    if is_new and not (receipt.repeated or write.json):
        # A mistyped ID would otherwise look like any other deposit.
        say(
            f"{account_id} {'is' if receipt.last_sequence else 'would be'} a new account.", err=True
        )


@write_command
def withdraw(
    write: Write, account_id: AccountId, amount: _Amount, asset_id: AssetId, memo: _Memo = ""
) -> None:
    """Take money from an account, if what is left covers its initial margin.

    Example: posfee withdraw alice 25 USD --request-id payout-812
    """
    try:
        # Unary minus would round to the decimal context.
        receipt = _adjust(write, account_id, asset_id, _not_negative(amount).copy_negate(), memo)
    except FailedPrecondition as error:
        if error.reason == "INSUFFICIENT_MARGIN" and _is_unknown(write, account_id):
            error.args = (f"there is no account {account_id!r} to withdraw from",)
        raise
    write.report(receipt, f"Withdrew {cell(amount)} {asset_id} from {account_id}")


def _is_unknown(write: Write, account_id: str) -> bool:
    try:
        write.client.get_account(account_id)
    except NotFound:
        return True
    except InvalidArgument:
        # The write refuses such an ID too, and names its own field.
        return False
    return False


def _not_negative(amount: Decimal) -> Decimal:
    if amount < 0:
        raise BadParameter("must not be negative; the command sets the sign", param_hint="AMOUNT")
    return amount


def _adjust(
    write: Write, account_id: str, asset_id: str, amount: Decimal, memo: str
) -> models.Receipt:
    adjustment = models.Adjustment(
        account_id=account_id, asset_id=asset_id, amount=amount, memo=memo
    )
    return write.client.adjust_balances([adjustment], **write.options)


@positions.command("set")
@write_command
def set_position(
    write: Write,
    account_id: AccountId,
    instrument_id: InstrumentId,
    size: Annotated[int, Option(help="Contracts: negative for a short, 0 to close.")],
    entry_price: Annotated[
        Decimal | None, number("The average price paid. Needed unless the size is 0.")
    ] = None,
) -> None:
    """Overwrite one position, opening the account on first use.

    Example: posfee position set alice BTC-PERP --size -2 --entry-price 50000
    """
    position = models.PositionSetting(
        account_id=account_id, instrument_id=instrument_id, size=size, entry_price=entry_price
    )
    receipt = write.client.set_positions([position], **write.options)
    write.report(receipt, f"Set {account_id}'s {instrument_id} position to {size}")


@trades.command("record")
@write_command
def record_trade(
    write: Write,
    trade_id: _TradeId,
    instrument_id: InstrumentId,
    buyer: Annotated[str, account("The account that bought.")],
    seller: Annotated[str, account("The account that sold.")],
    size: Annotated[int, Option(help="How many contracts were traded.")],
    price: Annotated[Decimal, number("The fill's price.")],
    aggressor: Annotated[
        models.Aggressor | None, choice(models.Aggressor, "Whose order caused it.")
    ] = None,
    mode: Annotated[
        models.TradeMode | None,
        choice(models.TradeMode, "How it was matched; continuous if left out."),
    ] = None,
    liquidated: Annotated[
        list[str] | None,
        Option(metavar="ACCOUNT=SIZE", help="A payer in position resolution; may be repeated."),
    ] = None,
) -> None:
    """Record one fill: move both positions, realize profit or loss, and take trade fees.

    Example: posfee trade record t1 BTC-PERP --buyer alice --seller bob --size 2 --price 50000
    """
    parties = [pair(text, parse_whole, "ACCOUNT=SIZE") for text in liquidated or ()]
    trade = models.Trade(
        trade_id=trade_id,
        instrument_id=instrument_id,
        buyer_account_id=buyer,
        seller_account_id=seller,
        size=size,
        price=price,
        mode=mode or models.TradeMode.CONTINUOUS,
        aggressor=aggressor or models.Aggressor.UNSPECIFIED,
        liquidated_parties=[
            models.LiquidatedParty(account_id=write.account(who), size=n) for who, n in parties
        ],
    )
    response = write.client.record_trades([trade], **write.options)
    write.report(response if write.json else response.receipt, f"Recorded trade {trade_id}")
    if not write.json:
        print_records(response.fees)


@trades.command("show")
@client_command
def show_trade(session: Session, trade_id: _TradeId) -> None:
    """Show a trade's executions and its fees by component."""
    records = session.client.get_trade(trade_id)
    if session.json:
        print_json({"records": records})
    else:
        print_records(records)
