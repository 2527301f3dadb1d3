"""`posfee export`. The engine is imported only when one of these runs."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option, Typer

from posfee_engine.maintenance.durable import require_free
from posfee_gateway.cli.arguments import AccountId
from posfee_gateway.cli.output import print_json, printable, say
from posfee_gateway.cli.progress import progress_bar
from posfee_gateway.cli.reports import records as filters
from posfee_gateway.cli.reports.periods import Since, Until
from posfee_gateway.cli.session import Session, client_command
from posfee_gateway.files.exports import sheets
from posfee_gateway.files.exports.sheets import Format, Schema

if TYPE_CHECKING:
    import pyarrow as pa

commands = Typer(no_args_is_help=True, help="Write records, the state or a statement to files.")

_File = Annotated[Path, Argument(metavar="FILE", help="NAME.csv, NAME.parquet, or - for stdout.")]
_Format = Annotated[Format | None, Option(help="If the file's name does not say.")]
_Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there.")]
_ArchiveDir = Annotated[
    Path | None,
    Option(envvar="POSFEE_ARCHIVE_DIR", metavar="DIR", help="Read archived records from here."),
]


def register(app: Typer) -> None:
    app.add_typer(commands, name="export")


@commands.command()
@client_command
def records(
    session: Session,
    file: _File,
    round_id: filters.OnlyRound = None,
    account: filters.OnlyAccount = None,
    instrument: filters.OnlyInstrument = None,
    kind: filters.OnlyKinds = None,
    after: filters.After = 0,
    since: Since = None,
    until: Until = None,
    archive_dir: _ArchiveDir = None,
    format: _Format = None,
    overwrite: _Overwrite = False,
) -> None:
    """One row for each record. With --kind, only those kinds' columns."""
    from posfee_gateway.files.exports.record_columns import schema_of
    from posfee_gateway.files.exports.records import History, Selection

    _check_period(since, until)
    kinds = filters.checked_kinds(kind)
    selection = Selection(
        after, since, until, *filters.checked_ids(round_id, account, instrument), kinds
    )
    history = History(session.client, archive_dir)
    _write(session, file, format, overwrite, schema_of(kinds), lambda: history.tables(selection))


@commands.command()
@client_command
def statement(
    session: Session,
    account_id: AccountId,
    file: _File,
    since: Since = None,
    until: Until = None,
    archive_dir: _ArchiveDir = None,
    format: _Format = None,
    overwrite: _Overwrite = False,
) -> None:
    """An account's opening balance, its records with a running balance, and its closing balance."""
    from posfee_gateway.files.exports.statement import SCHEMA, statement

    def tables() -> Iterator["pa.Table"]:
        rows = statement(session.client, account_id, since, until, archive_dir)
        return sheets.tables_of(SCHEMA, rows)

    _check_period(since, until)
    _write(session, file, format, overwrite, SCHEMA, tables)


@commands.command()
@client_command
def state(
    session: Session,
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder for the four files.")],
    format: Annotated[Format, Option(help="The files' format.")] = Format.CSV,
    overwrite: _Overwrite = False,
) -> None:
    """Assets, instruments, balances and positions, all at one sequence."""
    from posfee_gateway.files.exports.state import export_state

    with progress_bar("reading") as progress:
        counts = export_state(
            session.client, folder, format, overwrite=overwrite, progress=progress
        )
    _report(session, counts)


def _check_period(since: datetime | None, until: datetime | None) -> None:
    if since and until and since >= until:
        raise BadParameter(
            "must be later than --since, as it is not included", param_hint="--until"
        )


def _write(
    session: Session,
    file: Path,
    format: Format | None,
    overwrite: bool,
    schema: Schema,
    tables: Callable[[], Iterable["pa.Table"]],
) -> None:
    format = sheets.format_of(file, format)
    if file == sheets.STANDARD_OUTPUT:
        sheets.write_tables(file, format, schema, tables, printable)
        return
    require_free(file, overwrite=overwrite)
    with progress_bar("exporting"):
        count = sheets.write_tables(file, format, schema, tables)
    _report(session, {file: count})


def _report(session: Session, counts: dict[Path, int]) -> None:
    if session.json:
        print_json({"files": [{"path": path, "rows": rows} for path, rows in counts.items()]})
        return
    for path, rows in counts.items():
        say(f"Wrote {rows:,} row{'s' * (rows != 1)} to {path}")
