"""The `posfee` command: its sections, and the loading of each command."""

import importlib
from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperGroup
from typer.main import get_group

from posfee_gateway.cli import book, reports, rounds, schemes, start, upkeep
from posfee_gateway.cli.failures import reporting_errors
from posfee_gateway.cli.help import print_help, use_plain_help
from posfee_gateway.cli.interrupts import exit_on_interrupt
from posfee_gateway.cli.output import say

# By command: its section of the help, and the module that registers it.
_HOMES = {
    name: (section.TITLE, f"{section.__name__}.{module}")
    for section in (start, rounds, reports, book, schemes, upkeep)
    for name, module in section.COMMANDS.items()
}


class _Posfee(TyperGroup):
    """Loads only the command that is asked for, and makes each of its failures one line."""

    def make_context(self, *arguments: Any, **options: Any) -> Any:
        with reporting_errors():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: Any) -> Any:
        with reporting_errors():
            return super().invoke(ctx)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        print_help(self, ctx, formatter)

    def list_commands(self, ctx: Any) -> list[str]:
        return list(_HOMES)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        # For an unknown name all are loaded, so that the nearest can be suggested.
        for name in [cmd_name] if cmd_name in _HOMES else _HOMES:
            if name not in self.commands:
                self._load(_HOMES[name][1])
        return self.commands.get(cmd_name)

    def _load(self, module: str) -> None:
        part = typer.Typer()
        with exit_on_interrupt():
            importlib.import_module(module).register(part)
        command: Any
        for name, command in get_group(part).commands.items():
            command.rich_help_panel = _HOMES[name][0]
            use_plain_help(command)
            self.commands[name] = command


app = typer.Typer(
    name="posfee",
    cls=_Posfee,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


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
