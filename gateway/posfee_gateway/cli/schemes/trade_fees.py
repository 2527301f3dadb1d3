"""`posfee trade-fees`."""

import json
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

from msgspec.structs import asdict
from typer import Argument, BadParameter, Option, Typer

from posfee.v1 import trade_fees_pb2
from posfee_gateway.cli.arguments import (
    AccountId,
    AssetId,
    InstrumentId,
    account,
    number,
    pair,
    rate,
    row,
)
from posfee_gateway.cli.failures import fail
from posfee_gateway.cli.numbers import parse_number, parse_rate
from posfee_gateway.cli.output import cell, print_fields, print_json, print_model, print_table, say
from posfee_gateway.cli.schemes.warnings import warn_of_high_fees
from posfee_gateway.cli.session import Session, client_command
from posfee_gateway.cli.writes import Write, write_command
from posfee_gateway.client import models
from posfee_gateway.client.model import build

commands = Typer(no_args_is_help=True, help="Set what fills cost, and pay out of pools.")

_MAX_PROGRAM_BYTES = 1 << 20
_BENEFITS = (
    "referral discount",
    "volume discount",
    "referral reward",
    "multiplier",
    "maker rebate",
)


def register(app: Typer) -> None:
    app.add_typer(commands, name="trade-fees")


def _benefit_rates(text: str) -> models.BenefitRates:
    rates = text if "," in text else f"{text},{text},{text}"
    parsers = dict.fromkeys(("maker", "infrastructure", "liquidity"), parse_rate)
    return models.BenefitRates(**row(rates, **parsers))


def _rates_option(help: str) -> Any:
    return Option(parser=_benefit_rates, metavar="RATES", help=help)


@commands.command("set")
@write_command
def set_schedule(
    write: Write,
    instrument_id: InstrumentId,
    maker: Annotated[Decimal | None, rate("Paid to the maker.")] = None,
    infrastructure: Annotated[Decimal | None, rate("Paid to system:infrastructure.")] = None,
    liquidity: Annotated[Decimal | None, rate("Paid to the instrument's liquidity pool.")] = None,
    treasury: Annotated[Decimal | None, rate("Paid to system:treasury.")] = None,
    buyback: Annotated[Decimal | None, rate("Paid to system:buyback.")] = None,
) -> None:
    """Set an instrument's trade fees, each as a part of a fill's value.

    This replaces the whole schedule, so a fee that is left out becomes 0.

    Example: posfee trade-fees set BTC-PERP --maker 2bp --infrastructure 0.05%
    """
    schedule = models.TradeFeeSchedule(
        maker=maker,
        infrastructure=infrastructure,
        liquidity=liquidity,
        treasury=treasury,
        buyback=buyback,
    )
    if schedule == models.TradeFeeSchedule():
        raise BadParameter("name a component, or run `trade-fees clear` to remove them all")
    warn_of_high_fees(**asdict(schedule))
    receipt = write.client.set_trade_fee_schedule(instrument_id, schedule, **write.options)
    write.report(receipt, f"Set the trade fees of {instrument_id}")


@commands.command()
@write_command
def clear(write: Write, instrument_id: InstrumentId) -> None:
    """Remove an instrument's trade fees. A fee that liquidity bids set is still charged.

    Example: posfee trade-fees clear BTC-PERP
    """
    receipt = write.client.set_trade_fee_schedule(instrument_id, None, **write.options)
    write.report(receipt, f"Removed the trade fees of {instrument_id}")


@commands.command()
@client_command
def show(session: Session, instrument_id: InstrumentId) -> None:
    """Show the factors in force."""
    schedule = session.client.get_trade_fee_schedule(instrument_id)
    if session.json:
        print_json(models.GetTradeFeeScheduleResponse(schedule=schedule))
    elif schedule:
        print_model(schedule)
    else:
        say(f"{instrument_id} has no trade-fee schedule.")


@commands.command()
@write_command
def set_program(
    write: Write,
    asset_id: AssetId,
    file: Annotated[Path, Argument(metavar="FILE", help="JSON, as `show-program --json` prints.")],
) -> None:
    """Replace an asset's volume tiers.

    Example: posfee trade-fees set-program USD tiers.json
    """
    request = build(trade_fees_pb2.SetFeeProgramRequest, asset_id=asset_id, **write.options)
    request.program.CopyFrom(build(trade_fees_pb2.FeeProgram, **_read_program(file)))
    receipt = models.Receipt.from_message(write.client.call(request).receipt)
    write.report(receipt, f"Set the fee program of {asset_id}")


def _read_program(file: Path) -> dict[str, Any]:
    with file.open("rb") as opened:
        content = opened.read(_MAX_PROGRAM_BYTES + 1)
    if len(content) > _MAX_PROGRAM_BYTES:
        fail(f"{file} is larger than 1 MiB")
    try:
        parsed = json.loads(content, parse_float=Decimal, parse_constant=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        fail(f"{file} is not JSON: {error}")
    if isinstance(parsed, dict) and list(parsed) == ["program"]:
        parsed = parsed["program"]
    if not isinstance(parsed, dict):
        fail(f'{file} must hold one object, such as {{"tiers": []}}')
    return parsed


@commands.command()
@client_command
def show_program(session: Session, asset_id: AssetId) -> None:
    """Show an asset's volume tiers."""
    program = session.client.get_fee_program(asset_id)
    if session.json:
        print_json({"program": program})
        return
    cap = program.max_reward_proportion
    print_fields([("window days", program.window_days), ("max reward proportion", cap)])
    if program.tiers:
        say()
        rows = [(tier.min_volume, *_cells(tier.benefits)) for tier in program.tiers]
        print_table(("min volume", *_BENEFITS), rows)


@commands.command()
@write_command
def set_benefits(
    write: Write,
    account_id: AccountId,
    referrer: Annotated[str, account("Gets the referral reward.")] = "",
    referral_discount: Annotated[
        models.BenefitRates | None, _rates_option("The part of each fee that is taken off first.")
    ] = None,
    volume_discount: Annotated[
        models.BenefitRates | None, _rates_option("The part that is taken off what is then left.")
    ] = None,
    referral_reward: Annotated[
        models.BenefitRates | None, _rates_option("The referrer's part of what is paid.")
    ] = None,
    reward_multiplier: Annotated[Decimal | None, number("Multiplies the reward.")] = None,
    maker_rebate: Annotated[
        Decimal | None, rate("The part of a fill's value that it gets as the maker.")
    ] = None,
) -> None:
    """Replace an account's referrer and benefits. What is left out comes from its tier.

    RATES is one rate for all three components, or MAKER,INFRASTRUCTURE,LIQUIDITY.

    Example: posfee trade-fees set-benefits alice --referrer bob --referral-reward 10%
    """
    benefits = models.Benefits(
        referral_discount=referral_discount,
        volume_discount=volume_discount,
        referral_reward=referral_reward,
        reward_multiplier=reward_multiplier,
        maker_rebate=maker_rebate,
    )
    receipt = write.client.set_account_benefits(
        account_id, benefits, referrer_account_id=referrer, **write.options
    )
    write.report(receipt, f"Set the benefits of {account_id}")


@commands.command()
@client_command
def show_benefits(session: Session, account_id: AccountId, asset_id: AssetId) -> None:
    """Show an account's benefits and rolling volume."""
    standing = session.client.get_account_benefits(account_id, asset_id)
    if session.json:
        print_json(standing)
        return
    volumes = ("volume", standing.volume), ("maker volume", standing.maker_volume)
    print_fields([("referrer", standing.referrer_account_id), *volumes])
    say()
    columns = _BENEFITS, _cells(standing.benefits), _cells(standing.benefits_in_force)
    print_table(("benefit", "its own", "in force"), zip(*columns, strict=True))


def _cells(benefits: models.Benefits | None) -> list[str]:
    granted = benefits or models.Benefits()
    triples = [
        ",".join(cell(part or 0) for part in (each.maker, each.infrastructure, each.liquidity))
        if each
        else ""
        for each in (granted.referral_discount, granted.volume_discount, granted.referral_reward)
    ]
    return [*triples, cell(granted.reward_multiplier), cell(granted.maker_rebate)]


@commands.command()
@write_command
def pay_out(
    write: Write,
    pool: Annotated[str, Argument(metavar="POOL", help="Such as system:infrastructure.")],
    asset_id: AssetId,
    payouts: Annotated[list[str], Argument(metavar="ACCOUNT=AMOUNT...", help="Such as bob=12.50.")],
) -> None:
    """Pay accounts out of a pool, such as the one that collects infrastructure fees.

    Example: posfee trade-fees pay-out system:infrastructure USD bob=12.50 carol=7
    """
    pairs = [pair(text, parse_number, "ACCOUNT=AMOUNT") for text in payouts]
    rows = [models.Payout(account_id=write.account(who), amount=amount) for who, amount in pairs]
    receipt = write.client.pay_out_pool(pool, asset_id, rows, **write.options)
    write.report(receipt, f"Paid out of {pool}")
