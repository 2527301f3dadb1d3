"""The table of liquidity providers."""

from collections.abc import Sequence
from decimal import Decimal

from posfee_gateway.cli.output import Figure, print_table, say
from posfee_gateway.client.models import LiquidityProvider

_HEADERS = ("provider", "stake", "bond", "share", "score", "time on book", "held", "earnings")


def print_providers(providers: Sequence[LiquidityProvider]) -> None:
    rows = [
        (
            *(each.account_id, each.stake, each.bond),
            *map(rounded_percent, (each.share, each.score, each.time_on_book)),
            *(each.held, each.earnings),
        )
        for each in providers
    ]
    print_table(_HEADERS, rows)
    for each in providers:
        if each.closeout:
            say(
                f"warning: {each.account_id} has run out of bond, and should be closed out",
                err=True,
            )


def rounded_percent(fraction: Decimal) -> Figure:
    """To two places, with "~" if that is not exact, so that ~100.00% cannot pass for 100%."""
    shown = round(fraction, 4)
    return Figure(f"{'' if shown == fraction else '~'}{shown:.2%}")
