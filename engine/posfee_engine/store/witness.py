"""The witness file: the journal's last sequence and hash, kept outside Redis.

A shorter journal is sound in itself, so only a record kept elsewhere shows that Redis has come back
older. The file is one short line of JSON, overwritten in place before a write is acknowledged. That
survives the gateway's death. `save` then takes it to the disk, so a power cut can leave it a moment
behind Redis, which is harmless, and never ahead.
"""

import fcntl
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from msgspec import Struct

from posfee_engine.ledger.errors import BadSetup
from posfee_engine.store.format import Head

log = logging.getLogger(__name__)

# Every version of the line has this size, which is within one sector of any disk.
_SIZE = 256


class _Line(Struct, frozen=True):
    ledger: str
    sequence: int
    hash: str


class Witness:
    """Gateways of one ledger may share the file: it is locked for each change, and only goes on."""

    def __init__(self, path: Path, ledger_name: str) -> None:
        self.path, self._ledger_name = path, ledger_name
        self._lock, self._saved = threading.Lock(), True
        try:
            self._file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_CLOEXEC, 0o600)
        except OSError as error:
            raise self._unusable(error) from None
        try:
            with self._locked():
                # What the file held when it was opened.
                self.head = self._latest = self._read() or self._create()
        except BaseException as error:
            os.close(self._file)
            raise self._unusable(error) if isinstance(error, OSError) else error from None
        self._written = self.head

    def note(self, head: Head) -> None:
        """Never raises, since the write has committed. `save` tries again, and reports."""
        try:
            self._advance(head)
        except (OSError, BadSetup) as error:
            log.debug("the witness file was not written: %s", error)

    def save(self) -> None:
        try:
            self._advance(self._latest)
            if not self._saved:
                self._saved = True
                os.fsync(self._file)
        except OSError as error:
            self._saved = False
            raise self._unusable(error) from None

    def close(self) -> None:
        try:
            self.save()
        finally:
            with self._lock:
                os.close(self._file)
                self._file = -1

    def _advance(self, head: Head) -> None:
        if head.sequence <= self._written.sequence:
            return
        self._latest = max(self._latest, head)
        with self._locked():
            if (self._read() or Head()).sequence < head.sequence:
                self._write(head)
            self._written, self._saved = max(self._written, head), False

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with self._lock:
            if self._file < 0:
                raise OSError("it has been closed")
            fcntl.flock(self._file, fcntl.LOCK_EX)
            try:
                yield
            finally:
                fcntl.flock(self._file, fcntl.LOCK_UN)

    def _read(self) -> Head | None:
        if not (data := os.pread(self._file, _SIZE + 1, 0)):
            return None
        try:
            line = msgspec.json.decode(data, type=_Line)
        except msgspec.MsgspecError:
            message = (
                f"{self.path} is not a witness file, or is damaged. Name another file, or check "
                "that the ledger has its latest writes and then delete this one"
            )
            raise BadSetup("BAD_WITNESS_FILE", message) from None
        if line.ledger != self._ledger_name:
            message = (
                f"{self.path} is the witness of the ledger {line.ledger!r}, and this gateway "
                f"serves {self._ledger_name!r}: give each ledger a file of its own"
            )
            raise BadSetup("BAD_WITNESS_FILE", message)
        return Head(line.sequence, line.hash)

    def _write(self, head: Head) -> None:
        line = msgspec.json.encode(_Line(self._ledger_name, *head))
        os.pwrite(self._file, line.ljust(_SIZE - 1) + b"\n", 0)

    def _create(self) -> Head:
        self._write(Head())
        os.fsync(self._file)
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        return Head()

    def _unusable(self, error: OSError) -> BadSetup:
        message = f"cannot write the witness file {self.path}: {error.strerror or error}"
        return BadSetup("BAD_WITNESS_FILE", message)
