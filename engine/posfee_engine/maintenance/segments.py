"""The archive's files. A segment is a folder of Parquet files for a run of whole entries.

A segment is written aside and renamed into place, under the name of its first sequence alone. So
it is whole or absent, two gateways cannot publish segments that overlap, and none is ever replaced.
Its manifest holds the digest of each file and of the manifest before, and Redis holds the last.
"""

import fcntl
import hashlib
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec
import pyarrow as pa
from msgspec import Struct

from posfee_engine.ledger.errors import Exhausted, Invalid, Unavailable
from posfee_engine.maintenance.durable import make_directory, sync
from posfee_engine.maintenance.history import blaming, damage
from posfee_engine.store.archive import Marker
from posfee_engine.store.disk import RESERVE_BYTES
from posfee_engine.store.format import FORMAT, Head, check_format, digest

MANIFEST = "manifest.json"
_DIGITS = 16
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

    def check_files(self) -> None:
        start = self.manifest.first_sequence
        for file in self.manifest.files:
            path = self.path / file.name
            if not path.is_file():
                raise damage("archive", f"{path} is missing", start)
            if _digest_of(path) != file.sha256:
                raise damage("archive", f"{path} does not match its digest", start)
        listed = {file.name for file in self.manifest.files}
        for path in self.path.glob("*.parquet"):
            if path.name not in listed:
                raise damage("archive", f"{path} is not in its segment's manifest", start)

    def read(self, file: File, columns: list[str] | None = None) -> pa.Table:
        return _read(self.path / file.name, columns)


def folder_of(directory: Path, ledger_name: str) -> Path:
    if not ledger_name.strip("."):
        raise Invalid("ledger", f"{ledger_name!r} cannot name a folder of the archive")
    return directory.absolute() / ledger_name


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
    starts = (int(path.name) for path in folder.glob("[0-9]" * _DIGITS))
    start = max((each for each in starts if each <= after + 1), default=after + 1)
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
        files: list[File] = []
        for kind, table in tables:
            part = sum(file.kind == kind for file in files)
            files.append(_write(draft / f"{kind}.{part:04d}.parquet", table))
        manifest = Manifest(
            FORMAT, after.sequence + 1, head.sequence, after.hash, head.hash, after.manifest, files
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


def _write(path: Path, table: pa.Table) -> File:
    import pyarrow.parquet as pq  # Slow to load, and a restart has no use for it.

    # The embedded server may share this disk, and exits if it cannot write.
    if (free := shutil.disk_usage(path.parent).free) < RESERVE_BYTES + table.nbytes:
        message = f"the archive's disk has only {free >> 20} MiB free; the records stay in Redis"
        raise Exhausted("ARCHIVE_DISK_FULL", message, free_bytes=free)
    with path.open("xb") as file:
        pq.write_table(table, file, compression="zstd", write_page_checksum=True)
    sync(path)
    with blaming("archive", f"{path}, which was just written,"):
        if not _read(path).equals(table):
            raise damage("archive", f"{path} does not read back as it was written")
    return File(path.name, len(table), _digest_of(path))


def _read(path: Path, columns: list[str] | None = None) -> pa.Table:
    import pyarrow.parquet as pq

    # One thread, since a gateway that archives is serving too.
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        return file.read(columns, use_threads=False)


def _digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _path_of(folder: Path, first_sequence: int) -> Path:
    return folder / f"{first_sequence:0{_DIGITS}d}"
