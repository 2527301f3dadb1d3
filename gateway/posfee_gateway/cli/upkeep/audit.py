"""`posfee verify`, `backup` and `restore`. They go to the store itself, and need no gateway.

The engine is imported only when one of them runs, so that client commands start quickly.
"""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
from typer import Argument, Option, Typer

from posfee_engine.ledger.errors import DataLoss, NotFound, Refused
from posfee_gateway.cli.output import print_fields, print_json, say
from posfee_gateway.cli.progress import progress_bar
from posfee_gateway.cli.session import Json
from posfee_gateway.cli.settings import setting
from posfee_gateway.server.access.secret_files import with_password
from posfee_gateway.server.settings import ARCHIVE_SUBDIR, DEFAULT_DATA_DIR, DEFAULT_LEDGER

if TYPE_CHECKING:
    from posfee_engine.maintenance.backup_file import Contents
    from posfee_engine.store.journal import Journal


_STORE = "Store (as for serve)"
LedgerName = Annotated[str, setting("ledger", "NAME", _STORE, "The ledger.")]
DataDir = Annotated[
    Path, setting("data_dir", "DIR", _STORE, "With or without a gateway running on it.")
]
RedisUrl = Annotated[
    str, setting("redis_url", "URL", _STORE, "Use this Redis and not a data directory.")
]
PasswordFile = Annotated[
    Path | None, setting("redis_password_file", "FILE", _STORE, "Its password.")
]


def register(app: Typer) -> None:
    for command in (verify, backup, restore):
        app.command()(command)


def verify(
    archive_dir: Annotated[
        Path | None,
        setting("archive_dir", "DIR", _STORE, "If the archive is not where it was written."),
    ] = None,
    archive_after: Annotated[
        int, Option(metavar="SEQUENCE", min=0, help="Skip archive segments that end by this one.")
    ] = 0,
    skip_archive: Annotated[bool, Option("--skip-archive", help="Check Redis alone.")] = False,
    json: Json = False,
    ledger: LedgerName = DEFAULT_LEDGER,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    redis_url: RedisUrl = "",
    redis_password_file: PasswordFile = None,
) -> None:
    """Replay all that is stored, and name the first thing that is wrong."""
    from posfee_engine.maintenance.verify import verify as audit

    try:
        with (
            _opened(ledger, data_dir, redis_url, redis_password_file) as journal,
            _progress_bar("verifying") as progress,
        ):
            if not (archive_dir or redis_url or skip_archive):
                archive_dir = _copied_archive(journal, data_dir / ARCHIVE_SUBDIR)
            report = audit(
                journal,
                archive_dir=archive_dir,
                archive_after=archive_after,
                skip_archive=skip_archive,
                progress=progress,
            )
    except DataLoss as error:
        if json:
            print_json({"ok": False, "ledger": ledger, "problem": str(error), **error.details})
        raise
    if json:
        print_json({"ok": True, **_json_fields(report)})
        return
    print_fields(_labelled(report))
    partly = report.archived_through and (skip_archive or archive_after)
    say("verified, but for the archive files that were skipped" if partly else "verified")


def _copied_archive(journal: "Journal", directory: Path) -> Path | None:
    """The data directory's own archive, if that is a copy of one that was written elsewhere.

    A gateway on a restored ledger reads the copy, so a sound original would prove nothing.
    """
    from posfee_engine.maintenance.archived import Archive
    from posfee_engine.maintenance.segments import folder_of
    from posfee_engine.store.archive import marker_of

    marker = marker_of(journal)
    if not marker.sequence:
        return None
    folder = folder_of(directory, journal.keys.ledger_name)
    if folder.resolve() == Path(marker.location).resolve():
        return None
    try:
        Archive(folder, *marker.head)
    except Refused:
        say(
            f"warning: {folder} lacks the archive, so verify looks in {marker.location}; "
            "a gateway on this data directory needs a copy of that, or --archive-dir",
            err=True,
        )
        return None
    return directory


def backup(
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
    json: Json = False,
    ledger: LedgerName = DEFAULT_LEDGER,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    redis_url: RedisUrl = "",
    redis_password_file: PasswordFile = None,
) -> None:
    """Copy a ledger to a file, as of one moment. Gateways may go on writing."""
    from posfee_engine.maintenance.backup import back_up

    with (
        _opened(ledger, data_dir, redis_url, redis_password_file) as journal,
        _progress_bar("copying") as progress,
    ):
        contents = back_up(journal, file, overwrite=overwrite, progress=progress)
    _report(contents, json, f"wrote {file}")


def restore(
    file: Annotated[Path, Argument(metavar="FILE", help="A file that backup wrote.")],
    json: Json = False,
    ledger: LedgerName = DEFAULT_LEDGER,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    redis_url: RedisUrl = "",
    redis_password_file: PasswordFile = None,
) -> None:
    """Load a backup into an empty ledger, wholly or not at all."""
    from posfee_engine.maintenance.restore import restore as load

    with _opened(ledger, data_dir, redis_url, redis_password_file, create=True) as journal:
        contents = load(journal, file)
    _report(contents, json, f"restored as the ledger {ledger}")
    if contents.archived_through and not json:
        folder = data_dir / ARCHIVE_SUBDIR / ledger
        place = f"the folder {ledger} in the gateways' --archive-dir" if redis_url else folder
        say(f"statements, revenue and reversals need that archive: copy it to {place}")


@contextmanager
def _opened(
    ledger: str, data_dir: Path, url: str, password_file: Path | None, *, create: bool = False
) -> Iterator["Journal"]:
    from posfee_engine.store.disk import SERVER_LOCK
    from posfee_engine.store.embedded import DirectoryInUse, EmbeddedServer, socket_url
    from posfee_engine.store.journal import Journal

    logging.basicConfig(format="warning: %(message)s")
    with ExitStack() as cleanup:
        # So that a server started here is stopped, and a partial copy is dropped.
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        cleanup.callback(signal.signal, signal.SIGTERM, before)
        if url:
            url = with_password(url, password_file)
        elif not (create or (data_dir / SERVER_LOCK).exists()):
            message = f"no gateway has kept data in {data_dir}: give --data-dir or --redis-url"
            raise NotFound("DATA_DIR_NOT_FOUND", message)
        else:
            try:
                url = cleanup.enter_context(EmbeddedServer(data_dir)).url
            except DirectoryInUse:
                url = socket_url(data_dir, cleanup)
        yield cleanup.enter_context(closing(Journal(url, ledger)))


@contextmanager
def _progress_bar(title: str) -> Iterator[Callable[[int, int], object]]:
    with progress_bar(title) as progress:
        yield lambda done, total: progress(title, done / total)


def _report(contents: "Contents", json: bool, outcome: str) -> None:
    if json:
        print_json(_json_fields(contents))
        return
    print_fields(_labelled(contents))
    say(outcome)
    if contents.archived_through:
        say(f"records up to {contents.archived_through} are in the archive, and not in the file")


def _labelled(result: msgspec.Struct) -> list[tuple[str, object]]:
    return [
        (name.replace("_", " "), value) for name, value in msgspec.structs.asdict(result).items()
    ]


def _json_fields(result: msgspec.Struct) -> dict[str, object]:
    """Integers are strings, as protobuf's JSON has them in every other command's output."""
    return {name: str(value) for name, value in msgspec.to_builtins(result).items()}
