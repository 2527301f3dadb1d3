"""The command line's entry point."""

import sys

import typer

from posfee_engine.ledger.errors import PosfeeError
from posfee_gateway.cli.serve import serve

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(serve)


@app.callback()
def posfee() -> None:
    """An exact, exactly-once fee engine for derivatives exchanges."""


def main() -> None:
    try:
        app()
    except PosfeeError as error:
        sys.exit(f"error: {error}")
