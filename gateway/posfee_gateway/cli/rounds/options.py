"""The arguments and options that state a round's terms, for every command that takes them."""

from decimal import Decimal
from typing import Annotated

from typer import Argument, Option

from posfee_gateway.cli import arguments

RoundId = Annotated[str, Argument(metavar="ROUND", help="The round's ID.")]
Instruments = Annotated[
    list[str] | None,
    Argument(
        metavar="INSTRUMENT...",
        help="An ID alone, or with its own terms: ID=RATE, ID=RATE@PRICE or ID=COST/CONTRACTS.",
    ),
]
Rate = Annotated[
    Decimal | None,
    arguments.rate("The share of a position's value: 0.0001, 0.01% or 1bp. Negative pays out."),
]
Price = Annotated[Decimal | None, arguments.number("The price at which to value the positions.")]
AtMark = Annotated[bool, Option("--at-mark", help="Value the positions at their mark price.")]
Cost = Annotated[Decimal | None, arguments.number("A fixed cost in place of a rate.")]
Contracts = Annotated[
    int | None, Option(min=1, help="How many contracts pay --cost; 1 if left out.")
]
Every = Annotated[
    bool,
    Option(
        "--all",
        help="Charge every instrument but those that are settled, or have no mark and no position.",
    ),
]
Beneficiary = Annotated[
    str | None, arguments.account("Who gets the fees; the insurance fund if left out.")
]
MaxLiquidations = Annotated[
    int | None,
    Option(
        "--max-liquidations",
        "--max-liquidated-accounts",
        min=0,
        metavar="COUNT",
        help="Refuse a round that would liquidate more accounts than this.",
    ),
]
