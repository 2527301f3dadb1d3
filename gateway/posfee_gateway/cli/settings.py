"""An option that is also a POSFEE_* environment variable."""

from typing import Any

from typer import Option

from posfee_gateway.server.settings import flag_of


def setting(name: str, metavar: str | None, panel: str | None, help: str) -> Any:
    variable = f"POSFEE_{name.upper()}"
    return Option(flag_of(name), envvar=variable, metavar=metavar, help=help, rich_help_panel=panel)
