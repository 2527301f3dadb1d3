"""A warning for a fee that looks mistyped."""

from decimal import Decimal

from posfee_gateway.cli.output import say

_HIGHEST_USUAL_FEE = Decimal("0.01")


def warn_of_high_fees(**factors: Decimal | None) -> None:
    """Each is named for its option. The usual slip is to type 1 for 1%."""
    for name, factor in factors.items():
        if factor is not None and factor > _HIGHEST_USUAL_FEE:
            flag = "--" + name.replace("_", "-")
            say(
                f"warning: {flag} is {factor:%} of each fill's value, which is over 1%; "
                "a rate with no % sign is a fraction, so 1 means 100%",
                err=True,
            )
