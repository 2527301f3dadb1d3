"""`posfee liquidity`."""

from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Any

from typer import Option, Typer

from posfee_gateway.cli.arguments import (
    AccountId,
    AssetId,
    InstrumentId,
    amount_argument,
    choice,
    member_parser,
    number,
    rate,
    row,
)
from posfee_gateway.cli.numbers import parse_duration, parse_number, parse_rate, parse_whole
from posfee_gateway.cli.output import print_fields, print_json, print_model, say
from posfee_gateway.cli.schemes.providers import print_providers
from posfee_gateway.cli.schemes.warnings import warn_of_high_fees
from posfee_gateway.cli.session import DryRun, Session, client_command
from posfee_gateway.cli.writes import ExistOk, Write, report_write, write_command
from posfee_gateway.client import models

commands = Typer(no_args_is_help=True, help="Liquidity providers' commitments, scores and pay.")

_ClosingId = Annotated[
    str, Option("--id", metavar="ID", help="An ID that is new on this instrument.")
]


def register(app: Typer) -> None:
    app.add_typer(commands, name="liquidity")


def _shape_option(side: str) -> Any:
    return Option(
        metavar="ROW", help=f"A {side} order: REFERENCE,OFFSET,PROPORTION; may be repeated."
    )


@commands.command("set")
@write_command
def set_program(
    write: Write,
    instrument_id: InstrumentId,
    fee_method: Annotated[
        models.LiquidityFeeMethod | None,
        choice(models.LiquidityFeeMethod, "How the fee is chosen; by marginal cost if left out."),
    ] = None,
    constant_fee: Annotated[Decimal | None, rate("The fee under the constant method.")] = None,
    max_fee: Annotated[Decimal | None, rate("The highest bid; 100% if left out.")] = None,
    stake_to_volume: Annotated[
        Decimal | None, number("Notional owed for a stake of 1; 1 if left out.")
    ] = None,
    bond_penalty: Annotated[
        Decimal | None, rate("The penalty, as a part of a shortfall; 0 if left out.")
    ] = None,
    price_range: Annotated[
        Decimal | None, rate("How far from the mid an order counts; 5% if left out.")
    ] = None,
    share_fee_fraction: Annotated[
        Decimal | None,
        rate("The part of the fees that is split by share and score; 100% if left out."),
    ] = None,
    min_time_fraction: Annotated[
        Decimal | None, rate("The least time on book; 0 if left out.")
    ] = None,
    competition_factor: Annotated[
        Decimal | None,
        rate("The part of its pay that a provider loses with just that time; 0 if left out."),
    ] = None,
    hysteresis_epochs: Annotated[
        int, Option(help="How many earlier epochs' penalties still count.")
    ] = 0,
) -> None:
    """Set or replace an instrument's program. What is left out takes its default.

    Example: posfee liquidity set BTC-PERP --max-fee 0.5% --min-time-fraction 80%
    """
    warn_of_high_fees(constant_fee=constant_fee)
    program = models.LiquidityProgram(
        fee_method=fee_method or models.LiquidityFeeMethod.MARGINAL_COST,
        constant_fee=constant_fee,
        max_fee=max_fee,
        stake_to_volume=stake_to_volume,
        bond_penalty=bond_penalty,
        price_range=price_range,
        share_fee_fraction=share_fee_fraction,
        min_time_fraction=min_time_fraction,
        competition_factor=competition_factor,
        hysteresis_epochs=hysteresis_epochs,
    )
    receipt = write.client.set_liquidity_program(instrument_id, program, **write.options)
    write.report(receipt, f"Set the liquidity program of {instrument_id}")


@commands.command()
@client_command
def show(session: Session, instrument_id: InstrumentId) -> None:
    """Show the stake, the fee, the pools and the program."""
    market = session.client.get_liquidity(instrument_id)
    if session.json:
        print_json(market)
        return
    print_model(market.status)
    say()
    names = ("pool", "reward_pool", "traded_value", "windows_closed", "epochs_closed")
    print_fields((name.replace("_", " "), getattr(market, name)) for name in names)
    say()
    print_model(market.program)


@commands.command()
@client_command
def providers(session: Session, instrument_id: InstrumentId) -> None:
    """List providers with their stake, share, score, time on book and earnings."""
    market = session.client.get_liquidity(instrument_id)
    if session.json:
        print_json(market)
    elif market.providers:
        print_providers(market.providers)
    else:
        say(f"{instrument_id} has no providers.", err=True)


@commands.command()
@write_command
def commit(
    write: Write,
    instrument_id: InstrumentId,
    account_id: AccountId,
    stake: Annotated[Decimal | None, number("What it commits. 0, given alone, cancels.")] = None,
    fee_bid: Annotated[Decimal | None, rate("The liquidity fee that it asks for.")] = None,
    buy: Annotated[list[str] | None, _shape_option("buy")] = None,
    sell: Annotated[list[str] | None, _shape_option("sell")] = None,
) -> None:
    """Make, amend or cancel a commitment. A new one needs all four options.

    REFERENCE is mid, best-bid or best-ask.

    Example: posfee liquidity commit BTC lp --stake 900 --fee-bid 1bp --buy mid,5,1 --sell mid,5,1
    """
    warn_of_high_fees(fee_bid=fee_bid)
    response = write.client.commit_liquidity(
        instrument_id,
        account_id,
        stake=stake,
        fee_bid=fee_bid,
        buys=[_shape_order(text) for text in buy or ()],
        sells=[_shape_order(text) for text in sell or ()],
        **write.options,
    )
    write.report(response, f"Set the commitment of {account_id} on {instrument_id}")


def _shape_order(text: str) -> models.ShapeOrder:
    peg = member_parser(models.PegReference)
    return models.ShapeOrder(
        **row(text, reference=peg, offset=parse_number, proportion=parse_whole)
    )


@commands.command()
@write_command
def report(
    write: Write,
    instrument_id: InstrumentId,
    target_stake: Annotated[Decimal | None, number("The stake that the market needs.")] = None,
    auction: Annotated[bool | None, Option(help="Whether it is in an auction.")] = None,
) -> None:
    """Report the market's state, and check every provider's margin.

    Example: posfee liquidity report BTC-PERP --target-stake 5000 --no-auction
    """
    receipt = write.client.report_market_state(
        instrument_id, target_stake=target_stake, in_auction=auction, **write.options
    )
    write.report(receipt, f"Reported the state of {instrument_id}")


@commands.command()
@write_command
def sample(
    write: Write,
    instrument_id: InstrumentId,
    mid_price: Annotated[Decimal, number("The middle of the book.")],
    order: Annotated[
        list[str] | None,
        Option(metavar="ROW", help="ACCOUNT,SIDE,SIZE,PRICE,PROBABILITY; may be repeated."),
    ] = None,
    duration: Annotated[
        timedelta | None,
        Option(parser=parse_duration, metavar="LENGTH", help="How long it stood; 1s if left out."),
    ] = None,
    min_valid_price: Annotated[Decimal | None, number("The lower monitoring bound.")] = None,
    max_valid_price: Annotated[Decimal | None, number("The upper monitoring bound.")] = None,
) -> None:
    """Score the providers' resting orders, and count their time on book. SIDE is buy or sell.

    Example: posfee liquidity sample BTC-PERP --mid-price 100 --order carol,buy,10,99,0.5
    """
    receipt = write.client.record_book_sample(
        instrument_id,
        mid_price,
        [_resting_order(write, text) for text in order or ()],
        duration=duration,
        min_valid_price=min_valid_price,
        max_valid_price=max_valid_price,
        **write.options,
    )
    write.report(receipt, f"Recorded a sample of {instrument_id}")


def _resting_order(session: Session, text: str) -> models.RestingOrder:
    side = member_parser(models.OrderSide)
    fields = row(
        text,
        account_id=session.account,
        side=side,
        size=parse_whole,
        price=parse_number,
        probability=parse_rate,
    )
    return models.RestingOrder(**fields)


def _add_closing(period: str, method: str, help: str) -> None:
    example = f"Example: posfee liquidity close-{period} BTC-PERP --id {period}-1"

    @commands.command(f"close-{period}", help=f"{help}\n\n{example}")
    @client_command
    def close(
        session: Session,
        instrument_id: InstrumentId,
        closing_id: _ClosingId,
        exist_ok: ExistOk = False,
        dry_run: DryRun = False,
    ) -> None:
        send = getattr(session.client, method)
        response = send(instrument_id, closing_id, validate_only=dry_run, exist_ok=exist_ok)
        report_write(session, response, f"Closed {period} {closing_id}")


_add_closing("step", "close_time_step", "Share out the pool, to be held until the epoch ends.")
_add_closing("window", "close_window", "Grow virtual stakes with the average traded value.")
_add_closing("epoch", "close_epoch", "Pay providers what is held, less penalties, and rewards.")


@commands.command()
@write_command
def fund(
    write: Write,
    instrument_id: InstrumentId,
    account_id: AccountId,
    amount: Annotated[Decimal, amount_argument("In whole units of the asset.")],
    asset_id: AssetId,
) -> None:
    """Move an account's money into the instrument's reward pool.

    Example: posfee liquidity fund BTC-PERP treasury 500 USD
    """
    receipt = write.client.fund_reward_pool(
        instrument_id, account_id, asset_id, amount, **write.options
    )
    write.report(receipt, f"Funded the reward pool of {instrument_id}")
