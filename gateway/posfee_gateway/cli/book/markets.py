"""`posfee asset`, `posfee instrument` and `posfee mark`."""

from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import Annotated

from typer import Argument, BadParameter, Option, Typer

from posfee_gateway.cli.arguments import AssetId, InstrumentId, choice, number, pair, rate
from posfee_gateway.cli.book.settlement import settle
from posfee_gateway.cli.failures import fail
from posfee_gateway.cli.numbers import parse_duration, parse_number, parse_time
from posfee_gateway.cli.output import say
from posfee_gateway.cli.session import Session, client_command
from posfee_gateway.cli.writes import Write, write_command
from posfee_gateway.client import models

assets = Typer(no_args_is_help=True, help="Add assets.")
instruments = Typer(no_args_is_help=True, help="Add, change, show and settle instruments.")
marks = Typer(no_args_is_help=True, help="Set mark prices.")

_INITIAL_MARGIN = rate("The margin to open a position, such as 2%.", "--initial-margin")
_MAINTENANCE_MARGIN = rate(
    "The margin to keep one, and the largest rate of a round.", "--maintenance-margin"
)
_MinPrice = Annotated[Decimal | None, number("The lowest entry or trade price.")]
_MaxPrice = Annotated[Decimal | None, number("The highest entry or trade price.")]
_Deviation = Annotated[
    Decimal | None, rate("How far a round's price may be from the mark.", "--max-deviation")
]
_MaxMarkAge = Annotated[
    timedelta | None,
    Option(
        parser=parse_duration,
        metavar="LENGTH",
        help="Refuse a round if the mark is older than this, such as 5m.",
    ),
]


class _Limit(StrEnum):
    MIN_PRICE = "min_price"
    MAX_PRICE = "max_price"
    MAX_DEVIATION = "max_reference_deviation"
    MAX_MARK_AGE = "max_mark_age"


def register(app: Typer) -> None:
    for name, group in (("asset", assets), ("instrument", instruments), ("mark", marks)):
        app.add_typer(group, name=name)


@assets.command("create")
@write_command
def create_asset(
    write: Write,
    asset_id: AssetId,
    decimals: Annotated[int, Option(help="Places of the smallest unit, 0 to 18.")],
) -> None:
    """Add an asset.

    Example: posfee asset create USD --decimals 2
    """
    asset = models.Asset(id=asset_id, decimals=decimals)
    write.report(write.client.create_asset(asset, **write.options), f"Created asset {asset_id}")


@instruments.command("create")
@write_command
def create_instrument(
    write: Write,
    instrument_id: InstrumentId,
    asset: Annotated[str, Option(metavar="ID", help="The asset of its margin and fees.")],
    initial_margin: Annotated[Decimal, _INITIAL_MARGIN],
    maintenance_margin: Annotated[Decimal, _MAINTENANCE_MARGIN],
    mark: Annotated[Decimal | None, number("The first mark price.")] = None,
    kind: Annotated[
        models.InstrumentKind | None, choice(models.InstrumentKind, "Linear if left out.")
    ] = None,
    inverse_step_size: Annotated[
        int, Option(min=1, help="Contracts in one unit of the underlying.")
    ] = 1,
    multiplier: Annotated[Decimal | None, number("Scales every value; 1 if left out.")] = None,
    fee_mode: Annotated[
        models.FeeMode | None, choice(models.FeeMode, "A simple rate if left out.")
    ] = None,
    rounding: Annotated[
        models.Rounding | None, choice(models.Rounding, "Nearest if left out.")
    ] = None,
    min_price: _MinPrice = None,
    max_price: _MaxPrice = None,
    max_deviation: _Deviation = None,
    max_mark_age: _MaxMarkAge = None,
) -> None:
    """Add an instrument.

    Example: posfee instrument create ETH --asset USD --initial-margin 2% --maintenance-margin 1%
    """
    instrument = models.Instrument(
        id=instrument_id,
        kind=kind or models.InstrumentKind.LINEAR,
        settlement_asset_id=asset,
        inverse_step_size=inverse_step_size,
        multiplier=multiplier,
        min_price=min_price,
        max_price=max_price,
        initial_margin_rate=initial_margin,
        maintenance_margin_rate=maintenance_margin,
        fee_mode=fee_mode or models.FeeMode.SIMPLE_RATE,
        rounding=rounding or models.Rounding.NEAREST,
        mark_price=mark,
        max_reference_deviation=max_deviation,
        max_mark_age=max_mark_age,
    )
    receipt = write.client.create_instrument(instrument, **write.options)
    write.report(receipt, f"Created instrument {instrument_id}")


@instruments.command("update")
@write_command
def update_instrument(
    write: Write,
    instrument_id: InstrumentId,
    initial_margin: Annotated[Decimal | None, _INITIAL_MARGIN] = None,
    maintenance_margin: Annotated[Decimal | None, _MAINTENANCE_MARGIN] = None,
    min_price: _MinPrice = None,
    max_price: _MaxPrice = None,
    max_deviation: _Deviation = None,
    max_mark_age: _MaxMarkAge = None,
    clear: Annotated[
        list[_Limit] | None, choice(_Limit, "Remove a limit; may be repeated.")
    ] = None,
) -> None:
    """Change the limits that are given, and keep the rest.

    Example: posfee instrument update BTC-PERP --max-mark-age 5m
    """
    instrument = models.Instrument(
        id=instrument_id,
        initial_margin_rate=initial_margin,
        maintenance_margin_rate=maintenance_margin,
        min_price=min_price,
        max_price=max_price,
        max_reference_deviation=max_deviation,
        max_mark_age=max_mark_age,
    )
    changeable = ("initial_margin_rate", "maintenance_margin_rate", *map(str, _Limit))
    given = {name for name in changeable if getattr(instrument, name) is not None}
    cleared = set(map(str, clear or ()))
    if given & cleared:
        raise BadParameter("a limit cannot be both set and cleared", param_hint="--clear")
    if not given | cleared:
        raise BadParameter("name a margin rate or a limit to change")
    receipt = write.client.update_instrument(instrument, sorted(given | cleared), **write.options)
    write.report(receipt, f"Updated instrument {instrument_id}")


@instruments.command("show")
@client_command
def show_instrument(session: Session, instrument_id: InstrumentId) -> None:
    """Show an instrument's terms, cumulative rates and open interest."""
    known = {each.id: each for each in session.client.get_state_of_world().instruments}
    if instrument_id not in known:
        fail(f"there is no instrument {instrument_id!r} (INSTRUMENT_NOT_FOUND)")
    session.show(known[instrument_id])


instruments.command()(settle)


@marks.command("set")
@write_command
def set_marks(
    write: Write,
    prices: Annotated[
        list[str], Argument(metavar="INSTRUMENT=PRICE...", help="Such as BTC-PERP=50000.")
    ],
    time: Annotated[
        datetime | None,
        Option(
            "--time",
            parser=parse_time,
            metavar="TIME",
            help="When the prices were observed; now if left out.",
        ),
    ] = None,
) -> None:
    """Set one or more marks at once. One that is older than the stored mark is skipped.

    Example: posfee mark set BTC-PERP=50000 ETH-PERP=3000 --time 2026-01-05T08:00:00Z
    """
    pairs = [pair(text, parse_number, "INSTRUMENT=PRICE") for text in prices]
    rows = [models.MarkPrice(instrument_id=name, price=price, time=time) for name, price in pairs]
    receipt = write.client.set_mark_prices(rows, **write.options)
    done = f"Set the mark of {', '.join(name for name, _ in pairs)}"
    if skipped := receipt.skipped_marks:
        done = f"Set {len(rows) - skipped:,} of {len(rows):,} marks"
    write.report(receipt, done)
    if skipped:
        say(f"warning: skipped for being older than the stored mark: {skipped:,}", err=True)
