"""The archive's files. A segment is a folder of Parquet files for a run of whole entries.

A segment is written aside and renamed into place, under the name of its first sequence alone. So
it is whole or absent, two gateways cannot publish segments that overlap, and none is ever replaced.
Its manifest holds the digest of each file and of the manifest before, and Redis holds the last.
"""

import fcntl
import logging
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec
import pyarrow as pa
from msgspec import Struct

from posfee_engine.ledger.errors import DataLoss, Invalid, Refused, Unavailable
from posfee_engine.maintenance import account_index, figures, parquet
from posfee_engine.maintenance.durable import make_directory
from posfee_engine.maintenance.history import blaming, damage
from posfee_engine.store.archive import Marker
from posfee_engine.store.disk import sync
from posfee_engine.store.format import FORMAT, Head, check_format, digest

log = logging.getLogger(__name__)

MANIFEST = "manifest.json"
# The kind of file that holds the entries' headers. Every other kind is a kind of record.
ENTRIES = "entries"
_INDEX = "accounts.index"
# Few, so that finding who wrote one record reads little.
_ENTRY_GROUP_ROWS = 256
_DIGITS = 16
_SEGMENT_NAME = re.compile(f"[0-9]{{{_DIGITS}}}")
_PARTIAL = ".partial"


class File(Struct, frozen=True):
    name: str
    rows: int
    sha256: str

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]


class Manifest(Struct, frozen=True):
    format: int
    first_sequence: int
    last_sequence: int
    # The hashes of the entry before the first, and of the last.
    previous_entry_hash: str
    entry_hash: str
    previous_manifest: str
    files: list[File]
    # Format 1 has none. It knows of the segments from `indexed_from` on.
    account_index: File | None = None
    indexed_from: int = 0


class Segment(NamedTuple):
    path: Path
    manifest: Manifest
    digest: str

    @property
    def before(self) -> Head:
        return Head(self.manifest.first_sequence - 1, self.manifest.previous_entry_hash)

    @property
    def head(self) -> Head:
        return Head(self.manifest.last_sequence, self.manifest.entry_hash)

    @property
    def record_files(self) -> list[File]:
        return [file for file in self.manifest.files if file.kind != ENTRIES]

    def check_files(self) -> None:
        for file in self.manifest.files:
            self.check(file)
        listed = {file.name for file in self.manifest.files}
        for path in self.path.glob("*.parquet"):
            if path.name not in listed:
                start = self.manifest.first_sequence
                raise damage("archive", f"{path} is not in its segment's manifest", start)

    def check(self, file: File) -> None:
        with self.reading(file) as path:
            if parquet.digest_of(path) != file.sha256:
                start = self.manifest.first_sequence
                raise damage("archive", f"{path} does not match its digest", start)

    def read(self, file: File, columns: list[str] | None = None) -> pa.Table:
        with self.reading(file) as path:
            return figures.from_file(parquet.read(path, columns))

    @contextmanager
    def reading(self, file: File) -> Iterator[Path]:
        """The file's path. A failure to make sense of it in the block is reported as damage."""
        path, start = self.path / file.name, self.manifest.first_sequence
        if not path.is_file():
            raise damage("archive", f"{path} is missing", start)
        with blaming("archive", str(path), start):
            try:
                yield path
            except OSError as error:
                if error.errno:
                    raise
                # Arrow reports a failed checksum so, with no error number.
                raise damage("archive", f"{path} cannot be read: {error}", start) from None


def folder_of(directory: Path, ledger_name: str) -> Path:
    if not ledger_name.strip("."):
        raise Invalid("ledger", f"{ledger_name!r} cannot name a folder of the archive")
    return directory.absolute() / ledger_name


def not_this_ledgers(folder: Path, problem: str, location: str = "") -> Refused:
    written = f" (the gateway wrote it to {Path(location).parent})" if location else ""
    message = (
        f"{folder.parent} is not this ledger's archive, as {problem}. Give --archive-dir the "
        f"folder that has the archive's {folder.name!r} folder in it{written}"
    )
    return Refused("ARCHIVE_NOT_FOUND", message, location=location)


def starts(folder: Path) -> list[int]:
    """Each segment's first sequence, in order."""
    names = os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208 - many times faster
    return sorted(int(name) for name in names if _SEGMENT_NAME.fullmatch(name))


def find(folder: Path, first_sequence: int) -> Segment | None:
    path = _path_of(folder, first_sequence)
    if not path.exists():
        return None
    if not (path / MANIFEST).is_file():
        raise damage("archive", f"{path / MANIFEST} is missing", first_sequence)
    data = (path / MANIFEST).read_bytes()
    with blaming("archive", str(path / MANIFEST), first_sequence):
        check_format(int(msgspec.json.decode(data, type=dict)["format"]))
        return Segment(path, msgspec.json.decode(data, type=Manifest), digest(data))


def covering(folder: Path, after: int, through: int) -> Iterator[Segment]:
    """The segments that hold the records after one sequence and up to another, with no gap."""
    start = max((each for each in starts(folder) if each <= after + 1), default=after + 1)
    previous: tuple[Head, str] | None = (Head(), "") if start == 1 else None
    while start <= through:
        segment = find(folder, start)
        if segment is None:
            raise damage("archive", f"{folder} has no segment that starts at {start}", start)
        manifest = segment.manifest
        if not manifest.first_sequence == start <= manifest.last_sequence:
            raise damage("archive", f"{segment.path} is not named for its first record", start)
        if previous and previous != (segment.before, manifest.previous_manifest):
            raise damage("archive", f"{segment.path} does not follow the segment before it", start)
        previous, start = (segment.head, segment.digest), manifest.last_sequence + 1
        yield segment


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Spares gateways doing the same work, and clears away what a killed one left."""
    make_directory(folder)
    with (folder / ".lock").open("ab") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            message = "records are being archived already; send it again"
            raise Unavailable("ARCHIVE_BUSY", message) from None
        shutil.rmtree(folder / _PARTIAL, ignore_errors=True)
        yield


def publish(
    folder: Path, after: Marker, head: Head, tables: Iterable[tuple[str, pa.Table]]
) -> None:
    """Write the segment that follows the marker, unless another gateway gets there first."""
    draft, final = folder / _PARTIAL / secrets.token_hex(8), _path_of(folder, after.sequence + 1)
    draft.mkdir(parents=True)
    try:
        files, index = _write_tables(draft, tables)
        previous_index, indexed_from = _index_before(folder, after)
        index_table = index.table(previous_index, after.segment)
        account_index.write(draft / _INDEX, index_table)
        manifest = Manifest(
            format=FORMAT,
            first_sequence=after.sequence + 1,
            last_sequence=head.sequence,
            previous_entry_hash=after.hash,
            entry_hash=head.hash,
            previous_manifest=after.manifest,
            files=files,
            account_index=_listed(draft / _INDEX, index_table),
            indexed_from=indexed_from,
        )
        (draft / MANIFEST).write_bytes(msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")
        sync(draft / MANIFEST)
        sync(draft)
        try:
            draft.rename(final)
        except OSError:
            if not final.exists():
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _write_tables(
    draft: Path, tables: Iterable[tuple[str, pa.Table]]
) -> tuple[list[File], account_index.Builder]:
    files: list[File] = []
    index = account_index.Builder()
    for kind, table in tables:
        part = sum(file.kind == kind for file in files)
        path = draft / f"{kind}.{part:04d}.parquet"
        if kind == ENTRIES:
            parquet.write(path, table, _ENTRY_GROUP_ROWS)
        else:
            parquet.write(path, table, account_index.GROUP_ROWS)
            index.add(table["account_id"])
        files.append(_listed(path, table))
    return files, index


def _index_before(folder: Path, marker: Marker) -> tuple[pa.Table | None, int]:
    """The newest segment's index if the next can build on it, and where the next one's begins."""
    newest = find(folder, marker.segment) if marker.sequence else None
    if newest and (file := newest.manifest.account_index):
        try:
            newest.check(file)
            return newest.read(file), newest.manifest.indexed_from
        except DataLoss as error:
            # Redis may be full, and no record depends on an index.
            log.warning("%s; reading one account from earlier segments will be slower", error)
    return None, marker.sequence + 1


def _listed(path: Path, table: pa.Table) -> File:
    return File(path.name, len(table), parquet.digest_of(path))


def _path_of(folder: Path, first_sequence: int) -> Path:
    return folder / f"{first_sequence:0{_DIGITS}d}"
