"""`posfee state` and `posfee account`."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Annotated

from typer import Option, Typer

from posfee_engine.ledger.decimals import format_trimmed
from posfee_gateway.cli.arguments import AccountId
from posfee_gateway.cli.output import print_fields, print_json, print_table, say
from posfee_gateway.cli.session import Session, client_command
from posfee_gateway.client import models

_BALANCE = ("asset", "balance", "unrealized pnl", "equity", "initial margin", "maint. margin")
_POSITION = ("instrument", "size", "entry price", "entry cost", "unrealized pnl")


def register(app: Typer) -> None:
    app.command()(state)
    app.command()(account)


@client_command
def state(
    session: Session,
    accounts: Annotated[
        bool, Option("--accounts", help="Every account too, at the same sequence.")
    ] = False,
) -> None:
    """Show assets, instruments and totals, at one sequence."""
    client = session.client
    for part in client.stream_state_of_world() if accounts else [client.get_state_of_world()]:
        if session.json:
            print_json(part)
        elif isinstance(part, models.StreamStateOfWorldResponse) and part.accounts:
            _print_accounts(part.accounts)
        else:
            _print_world(part)


@client_command
def account(session: Session, account_id: AccountId) -> None:
    """Show an account's balances, margins and positions."""
    response = session.client.get_account(account_id, include_funds=True)
    if session.json:
        print_json(response)
        return
    print_fields([("account", account_id), ("sequence", response.sequence)])
    _section(_BALANCE, [_balance(each) for each in response.account.balances])
    _section(
        ("asset", "held by schemes", "owned in all", "reserved", "withdrawable"),
        [
            (each.asset_id, each.held, each.owned, each.reserved, each.withdrawable)
            for each in response.funds
            if each.held or each.reserved
        ],
    )
    _section(_POSITION, [_position(each) for each in response.account.positions])


def _print_world(world: models.GetStateOfWorldResponse | models.StreamStateOfWorldResponse) -> None:
    print_fields(
        [
            ("sequence", world.sequence),
            ("accounts", world.account_count),
            ("open positions", world.open_positions),
        ]
    )
    decimals = {asset.id: asset.decimals for asset in world.assets}
    _section(
        ("asset", "decimals", "balances", "entry costs", "net inflow", "insurance"),
        [
            (
                *(each.asset_id, decimals[each.asset_id], each.balances),
                *(each.entry_costs, each.net_inflow, each.insurance_balance),
            )
            for each in world.totals
        ],
    )
    _section(
        ("instrument", "kind", "asset", "mark", "positions", "long", "short"),
        [
            (
                *(each.id, each.kind, each.settlement_asset_id, each.mark_price),
                *(each.open_positions, each.long_size, each.short_size),
            )
            for each in world.instruments
        ],
    )
    _section(
        ("instrument", "cumulative fee", "last position fee", "cumulative funding", "last funding"),
        [
            (
                *(each.id, each.cumulative_position_fee_rate, each.last_position_fee_time),
                *(each.cumulative_funding_rate, each.last_funding_time),
            )
            for each in world.instruments
        ],
    )
    _section(
        ("instrument", "mark observed", "max mark age"),
        [
            (each.id, each.mark_time, _age(each.max_mark_age))
            for each in world.instruments
            if (each.mark_time or each.max_mark_age) and not each.settlement_time
        ],
    )
    _section(
        ("instrument", "settled", "final price"),
        [
            (each.id, each.settlement_time, each.settlement_price)
            for each in world.instruments
            if each.settlement_time
        ],
    )


def _age(age: timedelta | None) -> str:
    return f"{format_trimmed(age // timedelta(microseconds=1), 6)}s" if age else ""


def _print_accounts(accounts: Sequence[models.Account]) -> None:
    balances = [(owner.id, *_balance(each)) for owner in accounts for each in owner.balances]
    positions = [(owner.id, *_position(each)) for owner in accounts for each in owner.positions]
    _section(("account", *_BALANCE), balances, keys=2)
    _section(("account", *_POSITION), positions, keys=2)


def _balance(each: models.Balance) -> tuple[object, ...]:
    margins = each.initial_margin, each.maintenance_margin
    return each.asset_id, each.balance, each.unrealized_pnl, each.equity, *margins


def _position(each: models.Position) -> tuple[object, ...]:
    return each.instrument_id, each.size, each.entry_price, each.entry_cost, each.unrealized_pnl


def _section(headers: Sequence[str], rows: Sequence[Sequence[object]], keys: int = 1) -> None:
    if rows:
        say()
        print_table(headers, rows, keys=keys)
