"""The options that limit a command to a period."""

from datetime import datetime
from typing import Annotated

from typer import BadParameter, Option

from posfee_gateway.cli.numbers import parse_time

Since = Annotated[
    datetime | None,
    Option(parser=parse_time, metavar="TIME", help="From this UTC date or time, included."),
]
Until = Annotated[
    datetime | None,
    Option(parser=parse_time, metavar="TIME", help="Up to this UTC date or time, not included."),
]


def check_period(since: datetime | None, until: datetime | None) -> None:
    if since and until and since >= until:
        message = "must be later than --since, as it is not included"
        raise BadParameter(message, param_hint="--until")
