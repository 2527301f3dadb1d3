"""`posfee import`, and the options of every command that reads a table."""

import io
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option, Typer

from posfee_gateway.cli.output import print_json, say
from posfee_gateway.cli.progress import progress_bar
from posfee_gateway.cli.session import DryRun, Session, client_command
from posfee_gateway.files.imports.cells import DecimalMark
from posfee_gateway.files.imports.reading import Dialect

if TYPE_CHECKING:
    from posfee_gateway.files.imports.importer import Report


class What(StrEnum):
    ASSETS = "assets"
    INSTRUMENTS = "instruments"
    BALANCES = "balances"
    POSITIONS = "positions"
    MARKS = "marks"


def _known_encoding(name: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(b"a"), name or "utf-8", "surrogateescape").read(0)
    except (LookupError, ValueError):
        raise BadParameter(f"{name!r} is not an encoding such as cp1252 or utf-16") from None
    return name


_PANEL = "Reading the file (needed only if it is ambiguous)"
Encoding = Annotated[
    str,
    Option(
        metavar="NAME",
        callback=_known_encoding,
        help="Such as cp1252 or cp1251.",
        rich_help_panel=_PANEL,
    ),
]
Mark = Annotated[
    DecimalMark | None, Option("--decimal", help="The decimal mark.", rich_help_panel=_PANEL)
]
IgnoredColumns = Annotated[
    list[str] | None,
    Option(
        "--ignore-column",
        metavar="NAME",
        help="Leave a column out; may be repeated.",
        rich_help_panel=_PANEL,
    ),
]


def register(app: Typer) -> None:
    app.command("import")(import_file)


@client_command
def import_file(
    session: Session,
    what: Annotated[What, Argument(metavar="KIND", help=f"One of {', '.join(What)}.")],
    file: Annotated[Path, Argument(metavar="FILE", help="CSV, TSV, JSON Lines or Parquet.")],
    name: Annotated[
        str | None,
        Option("--id", metavar="ID", help="Know the import by this name, and not by its rows."),
    ] = None,
    dry_run: DryRun = False,
    encoding: Encoding = "",
    decimal: Mark = None,
    ignored: IgnoredColumns = None,
) -> None:
    """Load a file. All of it is checked first, and running it again applies nothing twice.

    \b
    assets       id, decimals
    instruments  id, settlement_asset_id, initial_margin_rate,
                 maintenance_margin_rate, and any other field of an instrument
    balances     account_id, asset_id, amount (added to the balance)
    positions    account_id, instrument_id, size, entry_price
    marks        instrument_id, price
    """
    # Imported here so that other commands start without loading the engine's rules.
    from posfee_gateway.files.imports.importer import Import
    from posfee_gateway.files.imports.kinds import KINDS

    if name == "" or (name and what not in (What.BALANCES, What.POSITIONS)):
        raise BadParameter("names an import of balances or positions", param_hint="--id")
    with progress_bar("reading") as progress:
        job = Import(session.client, KINDS[what], name or "", progress)
        report = job.run(file, Dialect(encoding, decimal, ignored or ()), dry_run=dry_run)
    if session.json:
        print_json({"kind": what, "dry_run": dry_run, **asdict(report)})
    else:
        _describe(report, what, dry_run)


def _describe(report: "Report", what: What, dry_run: bool) -> None:
    for title in report.ignored_columns:
        say(f"warning: the column {title!r} was not read", err=True)
    if not report.imported:
        say(f"Already imported: the ledger has all {_rows(report.rows, what)}. Nothing changed.")
        if what in (What.BALANCES, What.POSITIONS):
            say("To apply the same rows once more on purpose, give a new --id.")
        return
    verb = "Dry run: would import" if dry_run else "Imported"
    earlier = report.already_imported
    say(f"{verb} {_rows(report.imported, what)}" + f"; {earlier:,} were in already" * bool(earlier))
    for asset_id, total in report.totals.items():
        say(f"  total in the file: {total} {asset_id}")


def _rows(count: int, what: What) -> str:
    return f"{count:,} {what.removesuffix('s') if count == 1 else what}"
