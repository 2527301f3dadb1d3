"""`posfee import`, and the options of every command that reads a table."""

import io
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import asdict
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option, Typer

from posfee_gateway.cli.failures import confirm, fail
from posfee_gateway.cli.output import print_json, print_table, say
from posfee_gateway.cli.progress import progress_bar
from posfee_gateway.cli.session import DryRun, Session, Yes, client_command
from posfee_gateway.files.imports.cells import DecimalMark
from posfee_gateway.files.imports.header import Dialect
from posfee_gateway.files.imports.problems import STANDARD_INPUT
from posfee_gateway.files.imports.sizes import Sizes

if TYPE_CHECKING:
    from posfee_gateway.files.imports.columns import Columns
    from posfee_gateway.files.imports.job import Report
    from posfee_gateway.files.imports.plans.sync import Preview


class What(StrEnum):
    ASSETS = "assets"
    INSTRUMENTS = "instruments"
    BALANCES = "balances"
    POSITIONS = "positions"
    MARKS = "marks"
    TRADES = "trades"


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


_THEIRS = "Reading another system's export"
_Renamed = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="THEIRS=OURS",
        help="Read their column as ours, such as qty=size; may be repeated.",
        rich_help_panel=_THEIRS,
    ),
]
_Constants = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="FIELD=VALUE",
        help="Give every row a value for a column that the file lacks; may be repeated.",
        rich_help_panel=_THEIRS,
    ),
]
_Sizes = Annotated[
    Sizes | None,
    Option(
        help="Whether sizes count contracts (the default), or coins such as 0.015 BTC.",
        rich_help_panel=_THEIRS,
    ),
]
_Part = Annotated[
    str,
    Option(
        "--sheet",
        "--list",
        metavar="NAME",
        help="The sheet of a workbook, or the list of a JSON document, if several fit.",
        rich_help_panel=_PANEL,
    ),
]
_RowId = Annotated[
    str | None,
    Option(
        metavar="COLUMN",
        help="The column that names each deposit, so that overlapping files apply it once.",
    ),
]
_Sync = Annotated[
    bool,
    Option(
        "--sync",
        help="The file is the whole book of its instruments: close the positions that it lacks.",
    ),
]
_OpeningBalances = Annotated[
    bool,
    Option("--opening-balances", help="Take a negative amount as a debt. Needs the admin role."),
]


def register(app: Typer) -> None:
    app.command("import")(import_file)


@client_command
def import_file(
    session: Session,
    what: Annotated[What, Argument(metavar="KIND", help=f"One of {', '.join(What)}.")],
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="CSV, JSON, Parquet or .xlsx, gzipped or not; - for stdin."),
    ],
    name: Annotated[
        str | None,
        Option("--id", metavar="ID", help="Know the import by this name, and not by its rows."),
    ] = None,
    row_id: _RowId = None,
    sync: _Sync = False,
    opening_balances: _OpeningBalances = False,
    dry_run: DryRun = False,
    yes: Yes = False,
    renamed: _Renamed = None,
    constants: _Constants = None,
    sizes: _Sizes = None,
    encoding: Encoding = "",
    decimal: Mark = None,
    ignored: IgnoredColumns = None,
    part: _Part = "",
) -> None:
    """Load a file. All of it is checked first, and running it again applies nothing twice.

    \b
    assets       id, decimals
    instruments  id, settlement_asset_id, initial_margin_rate,
                 maintenance_margin_rate, and an instrument's other terms
    balances     account_id, asset_id, amount (added to the balance); memo
    positions    account_id, instrument_id, size, entry_price; side
    marks        instrument_id, price
    trades       trade_id, instrument_id, buyer_account_id,
                 seller_account_id, size, price; aggressor, mode

    Example: posfee import balances deposits.csv --row-id txid
    """
    # Imported here so that other commands start without loading the importer.
    from posfee_gateway.files.imports.importer import Import
    from posfee_gateway.files.imports.job import Options
    from posfee_gateway.files.imports.kinds import KINDS

    _require_for(what, "--id", name, What.BALANCES, What.POSITIONS)
    _require_for(what, "--row-id", row_id, What.BALANCES, What.TRADES)
    _require_for(what, "--sync", sync, What.POSITIONS)
    _require_for(what, "--opening-balances", opening_balances, What.BALANCES)
    _require_for(what, "--sizes", sizes, What.POSITIONS, What.TRADES)
    if name and sync:
        raise BadParameter("has no use with --sync, which sends what differs", param_hint="--id")
    if sync and file == STANDARD_INPUT and not (yes or dry_run):
        fail("--sync cannot ask while the file comes from stdin; pass --dry-run, and then --yes")
    kind = KINDS[what]
    if row_id:
        renamed = [*(renamed or ()), f"{row_id}={kind.row_id}"]
    their_titles, values = _mapping(kind.columns, renamed or [], constants or [])
    dialect = Dialect(encoding, decimal, ignored or (), their_titles, values, part)
    options = Options(
        name=name or "", sizes=sizes, opening_balances=opening_balances, sync=sync, dry_run=dry_run
    )
    with ExitStack() as bar:
        progress = bar.enter_context(progress_bar("reading"))

        def review(preview: "Preview") -> bool:
            bar.close()
            _show_differences(preview, err=session.json)
            confirm(f"Set these {what}?", yes=yes or dry_run)
            return not (yes or dry_run)

        report = Import(session.client, kind, options, progress, review).run(file, dialect)
    if session.json:
        print_json({"kind": what, "dry_run": dry_run, **asdict(report)})
        return
    _warn(report)
    if sync:
        _describe_sync(report, dry_run)
    elif report.imported:
        _describe(report, what, dry_run)
    else:
        _describe_rerun(report, what)


def _require_for(what: What, option: str, value: object, *kinds: What) -> None:
    # An unset shell variable gives "", which would drop the option in silence.
    if value == "":
        raise BadParameter("is empty", param_hint=option)
    if value and what not in kinds:
        raise BadParameter(f"is for an import of {' or '.join(kinds)}", param_hint=option)


def _mapping(
    columns: "Columns", renamed: list[str], constants: list[str]
) -> tuple[dict[str, str], dict[str, str]]:
    """Our column for each of their titles, and the value of each column that is set."""
    their_titles, values = dict[str, str](), dict[str, str]()

    def known(written: str) -> str:
        return written if written in columns.all else columns.named(written)

    def ours(written: str, option: str, taken: Collection[str]) -> str:
        name = known(written)
        if not name:
            message = f"{written!r} is not one of {', '.join(columns.all)}"
            raise BadParameter(message, param_hint=option)
        if name in taken:
            raise BadParameter(f"{name} is given twice", param_hint=option)
        return name

    for pair in renamed:
        title, _, name = pair.rpartition("=")
        if not title.strip() or title in their_titles:
            message = f"{pair!r} must be a column of the file, named once, then =, then ours"
            raise BadParameter(message, param_hint="--column")
        if title.strip() in columns.all and not known(name.strip()):
            message = (
                f"{name.strip()!r} is not one of {', '.join(columns.all)}; "
                f"if it is the file's column, it comes first, as in {name}={title}"
            )
            raise BadParameter(message, param_hint="--column")
        their_titles[title] = ours(name.strip(), "--column", their_titles.values())
    for pair in constants:
        name, _, value = pair.partition("=")
        if not value.strip():
            raise BadParameter(f"{pair!r} must be like account_id=ann", param_hint="--set")
        values[ours(name.strip(), "--set", values)] = value.strip()
    return their_titles, values


def _show_differences(preview: "Preview", *, err: bool) -> None:
    def price(text: str) -> Decimal | None:
        return Decimal(text) if text else None

    rows = [
        (
            each.account_id,
            each.instrument_id,
            each.change,
            *(each.held_size, price(each.held_price)),
            *(each.size, price(each.price)),
        )
        for each in preview.examples
    ]
    headers = ("account", "instrument", "what", "size", "entry", "new size", "new entry")
    print_table(headers, rows, keys=2, err=err)
    if unshown := preview.opened + preview.changed + preview.closed - len(rows):
        say(f"and {unshown:,} more", err=err)
    say(
        f"{preview.opened:,} to open, {preview.changed:,} to change, {preview.closed:,} to close, "
        f"{preview.unchanged:,} the same",
        err=err,
    )


def _warn(report: "Report") -> None:
    for title in report.ignored_columns:
        say(f"warning: the column {title!r} was not read", err=True)
    for row in report.total_rows:
        say(f"note: row {row} is a total; it matches the rows above, and was left out", err=True)
    if report.repeated_rows:
        repeats = f"rows that repeat an earlier one under its ID ({report.repeated_rows:,})"
        say(f"note: {repeats} were left out", err=True)
    for warning in report.warnings:
        say(f"warning: {warning}", err=True)


def _describe(report: "Report", what: What, dry_run: bool) -> None:
    verb = "Dry run: would import" if dry_run else "Imported"
    earlier = report.already_imported
    were_in = f"; {earlier:,} {'was' if earlier == 1 else 'were'} in already" * bool(earlier)
    say(f"{verb} {_rows(report.imported, what)}{were_in}")
    for asset_id, total in report.totals.items():
        say(f"  total in the file: {total} {asset_id}")


def _describe_rerun(report: "Report", what: What) -> None:
    rows = _rows(report.already_imported, what)
    if what is What.POSITIONS:
        when = f"at {report.imported_at:%Y-%m-%dT%H:%M:%SZ}" if report.imported_at else "just now"
        say(f"Already imported: the file's {rows} went in {when}. Nothing changed.")
        say("Trades and rounds may have moved them since. To set them again, pass --sync.")
        return
    every = "this" if report.already_imported == 1 else "all"
    say(f"Already imported: the ledger has {every} {rows}. Nothing changed.")
    if report.imported_at:
        say("To apply the same rows once more on purpose, give a new --id.")


def _describe_sync(report: "Report", dry_run: bool) -> None:
    if not (report.opened or report.changed or report.closed):
        say("The ledger's positions in these instruments match the file. Nothing changed.")
    elif dry_run:
        say("Dry run: nothing was changed.")
    else:
        say(f"Opened {report.opened:,}, changed {report.changed:,} and closed {report.closed:,}.")


def _rows(count: int, what: What) -> str:
    return f"{count:,} {what.removesuffix('s') if count == 1 else what}"
