"""`posfee demo`: short scenes, played through gRPC against a real gateway on a throwaway store."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Typer

from posfee_gateway.cli.output import say, say_wrapped
from posfee_gateway.cli.start.demo import (
    funding,
    liquidity,
    minority_rebates,
    position_fees,
    trade_fees,
)
from posfee_gateway.cli.start.demo.stage import Stage
from posfee_gateway.cli.start.demo.throwaway import throwaway_gateway
from posfee_gateway.client import Client


class Scene(StrEnum):
    POSITION_FEES = "position-fees"
    FUNDING = "funding"
    TRADE_FEES = "trade-fees"
    MINORITY_REBATES = "minority-rebates"
    LIQUIDITY = "liquidity"


_PLAYS = {
    Scene.POSITION_FEES: position_fees.play,
    Scene.FUNDING: funding.play,
    Scene.TRADE_FEES: trade_fees.play,
    Scene.MINORITY_REBATES: minority_rebates.play,
    Scene.LIQUIDITY: liquidity.play,
}


def register(app: Typer) -> None:
    app.command()(demo)


def demo(
    scene: Annotated[
        Scene, Argument(metavar="[SCENE]", help=f"One of {', '.join(Scene)}.")
    ] = Scene.POSITION_FEES,
) -> None:
    """See it work, on a real gateway with a throwaway store."""
    with throwaway_gateway() as gateway, Client(gateway.target) as client:
        say(f"posfee demo: a real gateway at {gateway.target}, on a throwaway store.")
        _PLAYS[scene](Stage(client))
    say()
    say_wrapped(f"More: posfee demo {' | '.join(each for each in Scene if each != scene)}")
