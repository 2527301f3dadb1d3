"""An option that is also a POSFEE_* environment variable."""

from typing import Any

from typer import Option


def setting(name: str, metavar: str | None, panel: str | None, help: str) -> Any:
    flag, variable = "--" + name.replace("_", "-"), f"POSFEE_{name.upper()}"
    return Option(flag, envvar=variable, metavar=metavar, help=help, rich_help_panel=panel)
