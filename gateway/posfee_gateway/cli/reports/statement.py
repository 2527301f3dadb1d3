"""`posfee report statement`."""

from itertools import islice
from typing import Annotated

from typer import Option

from posfee_gateway.cli.arguments import AccountId
from posfee_gateway.cli.output import cell, print_json, print_words, say
from posfee_gateway.cli.reports.periods import Since, Until, check_period
from posfee_gateway.cli.session import Session, client_command
from posfee_gateway.client.models import StatementLine

_PAGE_LINES = 1_000
_INDENT = "    "


@client_command
def statement(
    session: Session,
    account_id: AccountId,
    since: Since = None,
    until: Until = None,
    asset: Annotated[str, Option(metavar="ID", help="Only this asset.")] = "",
    limit: Annotated[
        int, Option(min=1, max=10**18, metavar="COUNT", help="Stop after this many lines.")
    ] = 20,
) -> None:
    """Explain each change in an account, the newest first.

    For a whole period as CSV or Parquet, use `posfee export statement`.
    """
    check_period(since, until)
    lines = session.client.statement(
        account_id, since=since, until=until, asset_id=asset, page_size=min(limit + 1, _PAGE_LINES)
    )
    count = 0
    for line in islice(lines, limit):
        count += 1
        (print_json if session.json else _print_line)(line)
    if not count:
        say("No lines match.", err=True)
    elif next(lines, None):
        say("There are older lines: raise --limit, or give --until.", err=True)


def _print_line(line: StatementLine) -> None:
    change = f"{line.balance_change:+f}" if line.balance_change else cell(line.balance_change)
    say(f"{cell(line.time)}  {change} {line.asset_id}  balance {cell(line.balance)}", bold=True)
    details = {
        "record": str(line.sequence),
        "round": line.round_id,
        "trade": line.trade_id,
        "request": "" if line.round_id or line.trade_id else line.write_id,
        "by": line.actor,
        "memo": line.memo,
    }
    # Quoted, so that a memo cannot pass for a further detail.
    named = (
        f"{name}={repr(text) if ' ' in text or '=' in text else text}"
        for name, text in details.items()
        if text
    )
    for words in (line.text.split(" "), named):
        print_words(words, lead=_INDENT[:-1], indent=len(_INDENT))
