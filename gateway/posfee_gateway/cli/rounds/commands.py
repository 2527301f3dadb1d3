"""The `posfee round` group, with `show` and `list`."""

from typing import Annotated

from typer import Option, Typer

from posfee_gateway.cli.output import print_json, say
from posfee_gateway.cli.reports.periods import Since, Until, check_period
from posfee_gateway.cli.rounds.options import RoundId
from posfee_gateway.cli.rounds.reverse import reverse
from posfee_gateway.cli.rounds.run import run
from posfee_gateway.cli.rounds.view import print_rounds, show_round
from posfee_gateway.cli.session import Session, client_command


def register(app: Typer) -> None:
    rounds = Typer(no_args_is_help=True, help="Run rounds, undo them and look them up.")
    for command in (run, reverse, show):
        rounds.command()(command)
    rounds.command("list")(list_rounds)
    app.add_typer(rounds, name="round")


@client_command
def show(session: Session, round_id: RoundId) -> None:
    """Show a round's summary."""
    show_round(session, session.client.get_round(round_id))


@client_command
def list_rounds(
    session: Session,
    since: Since = None,
    until: Until = None,
    limit: Annotated[
        int, Option(min=1, max=1_000, metavar="COUNT", help="Show at most this many.")
    ] = 20,
    page_token: Annotated[
        str, Option(metavar="TOKEN", help="Go on where an earlier list stopped.")
    ] = "",
) -> None:
    """List rounds, newest first."""
    check_period(since, until)
    page = session.client.list_rounds(
        since=since, until=until, page_size=limit, page_token=page_token
    )
    if session.json:
        print_json(page)
    elif not page.rounds:
        say("No rounds.", err=True)
    else:
        print_rounds(page.rounds)
        if page.next_page_token:
            say(f"There are older rounds: --page-token {page.next_page_token}", err=True)
