"""The command line's entry point."""

import io
import sys
from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from posfee_gateway.cli import (
    book,
    demo,
    liquidity,
    markets,
    minority_rebates,
    records,
    rounds,
    serve,
    state,
    trade_fees,
)
from posfee_gateway.cli.failures import reporting_errors
from posfee_gateway.cli.output import say

# The help's sections and their order. A command that is named nowhere comes last.
_SECTIONS = {
    "Start": ("demo", "serve"),
    "Rounds and reports": ("round", "state", "account", "records", "export"),
    "The book": (
        "import",
        "asset",
        "instrument",
        "mark",
        "deposit",
        "withdraw",
        "position",
        "trade",
    ),
    "Other fee schemes": ("trade-fees", "minority-rebates", "liquidity"),
}


class _Posfee(TyperGroup):
    """Makes every failure of every command one line."""

    def make_context(self, *arguments: Any, **options: Any) -> Any:
        with reporting_errors():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: Any) -> Any:
        with reporting_errors():
            return super().invoke(ctx)

    def list_commands(self, ctx: Any) -> list[str]:
        sections = {name: title for title, names in _SECTIONS.items() for name in names}
        command: Any
        for name, command in self.commands.items():
            command.rich_help_panel = sections.get(name, "Upkeep")
        return [name for name in sections | self.commands if name in self.commands]


app = typer.Typer(
    name="posfee",
    cls=_Posfee,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for _module in (
    book,
    demo,
    liquidity,
    markets,
    minority_rebates,
    records,
    rounds,
    serve,
    state,
    trade_fees,
):
    _module.register(app)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"posfee {metadata.version('posfee')}")
        raise typer.Exit


@app.callback()
def posfee(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """An exact, exactly-once fee engine for derivatives exchanges."""


def main() -> None:
    # An ID that the terminal's encoding cannot show must not fail a command that has moved money.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app()
