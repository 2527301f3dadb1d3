"""The backup file: a line with the format, compressed frames, and the SHA-256 of all before it."""

import hashlib
import os
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import msgspec
import pyarrow as pa
from msgspec import Struct

from posfee_engine.ledger.errors import DataLoss, Invalid
from posfee_engine.maintenance.durable import replacing
from posfee_engine.store.format import FORMAT, check_format
from posfee_engine.store.restoring import Part

_FIRST_LINE = re.compile(rb"posfee backup ([0-9]{1,9})\n")
# A frame's size as stored, and once it is expanded.
_SIZES = struct.Struct("<II")
_DIGEST_BYTES = 32
_BLOCK_BYTES = 1 << 20


class Contents(Struct, frozen=True):
    """The first frame. Each later one is a Part."""

    ledger: str
    time: datetime
    sequence: int
    entry_hash: str
    consumers: int
    archived_through: int
    archive_location: str


class Writer:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._digest = file, hashlib.sha256()
        self._write(b"posfee backup %d\n" % FORMAT)

    def add(self, frame: Contents | Part) -> None:
        data = msgspec.msgpack.encode(frame)
        packed = pa.compress(data, "zstd", asbytes=True)
        self._write(_SIZES.pack(len(packed), len(data)))
        self._write(packed)

    def finish(self) -> None:
        self._file.write(self._digest.digest())
        self._file.flush()

    def _write(self, data: bytes) -> None:
        self._digest.update(data)
        self._file.write(data)


@contextmanager
def writing(path: Path) -> Iterator[Writer]:
    """The file takes its name only when it is whole and has read back."""
    with replacing(path) as partial, partial.open("w+b") as file:
        writer = Writer(file)
        yield writer
        writer.finish()
        _checked_span(file, path)


@contextmanager
def reading(path: Path) -> Iterator[tuple[Contents, Iterator[Part]]]:
    """The whole file is checked before anything in it is handed on."""
    if path.exists() and not path.is_file():
        raise Invalid(str(path), "is not a regular file", "NOT_A_BACKUP")
    with path.open("rb") as file:
        start, end = _checked_span(file, path)
        file.seek(start)

        def frame(kind: type[Any]) -> Any:
            try:
                packed, size = _SIZES.unpack(file.read(_SIZES.size))
                data = pa.decompress(file.read(packed), size, "zstd", asbytes=True)
                return msgspec.msgpack.decode(data, type=kind)
            except (struct.error, pa.ArrowException, OSError, msgspec.MsgspecError):
                raise _damaged(path) from None

        def parts() -> Iterator[Part]:
            while file.tell() < end:
                yield frame(Part)

        yield frame(Contents), parts()


def _checked_span(file: IO[bytes], path: Path) -> tuple[int, int]:
    """Where the frames start and end."""
    end = file.seek(0, os.SEEK_END) - _DIGEST_BYTES
    file.seek(0)
    line = file.readline(32)
    if not (found := _FIRST_LINE.fullmatch(line)):
        raise Invalid(str(path), "is not a file that posfee backup wrote", "NOT_A_BACKUP")
    check_format(int(found[1]))
    digest = hashlib.sha256(line)
    while block := file.read(max(0, min(_BLOCK_BYTES, end - file.tell()))):
        digest.update(block)
    if file.read() != digest.digest():
        raise _damaged(path)
    return len(line), end


def _damaged(path: Path) -> DataLoss:
    return DataLoss("BACKUP_DAMAGED", f"{path} is damaged or cut short; nothing was changed")
