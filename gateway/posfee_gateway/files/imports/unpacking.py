"""The bytes of a file, a pipe or a gzip stream, in a form that can be read more than once."""

import gzip
import io
import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from posfee_engine.ledger.errors import Exhausted
from posfee_gateway.files.imports.problems import STANDARD_INPUT, Problems

# What a pipe or a gzip stream may unpack to. It is copied to a temporary file.
MAX_UNPACKED_BYTES = 2 << 30

_GZIP = b"\x1f\x8b"


class Content:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self.size = os.fstat(descriptor).st_size
        self.last_position = 0

    def open(self) -> io.BufferedReader:
        """A reader at the start, which disturbs no other."""
        return io.BufferedReader(_Cursor(self), 1 << 16)

    def read_at(self, position: int, size: int) -> bytes:
        self.last_position = position
        return os.pread(self._descriptor, size, position)


class _Cursor(io.RawIOBase):
    def __init__(self, content: Content) -> None:
        self._content, self._position = content, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._content.read_at(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._content.size)[whence])
        return self._position


@contextmanager
def unpacked(path: Path, problems: Problems) -> Iterator[Content]:
    with ExitStack() as files:

        def copy_of(stream: IO[bytes] | gzip.GzipFile) -> Content:
            copy = files.enter_context(tempfile.TemporaryFile(buffering=0))
            _copy(stream, copy, problems)
            return Content(copy.fileno())

        if path == STANDARD_INPUT:
            content = copy_of(sys.stdin.buffer if sys.stdin else io.BytesIO())
        else:
            file = files.enter_context(path.open("rb"))
            is_regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
            content = Content(file.fileno()) if is_regular else copy_of(file)
        if content.read_at(0, len(_GZIP)) == _GZIP:
            try:
                content = copy_of(gzip.GzipFile(fileobj=content.open()))
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise problems.fatal(f"is not a whole gzip file ({error})") from None
        yield content


def _copy(stream: IO[bytes] | gzip.GzipFile, copy: IO[bytes], problems: Problems) -> None:
    size = 0
    while block := stream.read(1 << 20):
        size += len(block)
        if size > MAX_UNPACKED_BYTES:
            raise problems.fatal(f"unpacks to more than {MAX_UNPACKED_BYTES >> 20:,} MiB; split it")
        try:
            while block:
                block = block[copy.write(block) :]
        except OSError as error:
            raise no_temporary_room(error) from None


def no_temporary_room(error: BaseException) -> Exhausted:
    message = f"the rows do not fit a temporary file ({error}): set TMPDIR to a larger disk"
    return Exhausted("TEMPORARY_DISK_FULL", message)
