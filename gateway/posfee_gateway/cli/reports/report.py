"""`posfee report`: who is at risk, what the venue earned, and why an account was charged."""

from typer import Typer

from posfee_gateway.cli.reports.revenue import revenue
from posfee_gateway.cli.reports.risk import risk
from posfee_gateway.cli.reports.statement import statement


def register(app: Typer) -> None:
    commands = Typer(no_args_is_help=True, help="Show revenue, accounts at risk, or a statement.")
    for command in (revenue, risk, statement):
        commands.command()(command)
    app.add_typer(commands, name="report")
