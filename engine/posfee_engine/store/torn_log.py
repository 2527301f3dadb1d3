"""Mending the embedded server's log after a power cut or a full disk tore its last write.

Redis answers a write only once all of it is on disk, so a torn one was never acknowledged and may
be cut off. A tear leaves the start of a write and then nothing, zeros or scraps. If any command
follows the fault, acknowledged writes may lie beyond it, and the log is left alone.
"""

import logging
import mmap
import os
import re
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeAlias

from posfee_engine.ledger.errors import DataLoss
from posfee_engine.store.disk import RESERVE_BYTES, sync

log = logging.getLogger(__name__)

_Bytes: TypeAlias = bytes | mmap.mmap

_MANIFEST = Path("appendonlydir", "appendonly.aof.manifest")
_GROWING_FILE = re.compile(r"^file (\S+) seq [0-9]+ type i\b", re.MULTILINE)
_COMMAND = re.compile(rb"\*([1-9][0-9]{0,9})\r\n\$[0-9]{1,2}\r\n([A-Za-z]+)\r\n")
_ARGUMENT = re.compile(rb"\$([0-9]{1,10})\r\n")
_EXEC = b"*1\r\n$4\r\nEXEC\r\n"


def cut_torn_write(data_dir: Path) -> bool:
    """Whether there was one. The server must not be running. Damage further in raises DataLoss."""
    manifest = data_dir / _MANIFEST
    names = (
        _GROWING_FILE.findall(manifest.read_text(errors="replace")) if manifest.is_file() else []
    )
    if not (names and (path := manifest.with_name(names[-1])).is_file()):
        return False
    if not (size := path.stat().st_size):
        return False
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        whole, fault = _extent(data)
        if whole == size:
            return False
        if _goes_on(data, fault):
            message = (
                f"{path} is damaged at byte {fault:,}, and acknowledged writes may follow. "
                "Nothing was changed: restore a backup into a new data directory"
            )
            raise DataLoss("STORE_DAMAGED", message, offset=fault)
    copy = _keep_copy(path, data_dir, whole)
    os.truncate(path, whole)
    sync(path)
    log.warning(
        "the embedded server's log ended in a torn write, which was never acknowledged: "
        "cut the last %d bytes off %s, and kept a copy in %s",
        *(size - whole, path, copy),
        extra={"event": "torn_write_cut"},
    )
    return True


def _extent(data: _Bytes) -> tuple[int, int]:
    """Where the last whole write ends, and where the first command that cannot be read starts."""
    whole = position = 0
    in_transaction = False
    while found := _command_at(data, position):
        name, position = found
        in_transaction = name == b"MULTI" or (in_transaction and name != b"EXEC")
        if not in_transaction:
            whole = position
    return whole, position


def _command_at(data: _Bytes, position: int) -> tuple[bytes, int] | None:
    """Its name and its end, if it is whole."""
    if not (command := _COMMAND.match(data, position)):
        return None
    position = command.end()
    for _ in range(int(command[1]) - 1):
        if not (argument := _ARGUMENT.match(data, position)):
            return None
        position = argument.end() + int(argument[1]) + 2
        # Redis loads a command whose last value a tear filled with zeros, and writes on after it.
        if not data[position - 2 : position + 1].startswith((b"\r\n", b"\0\0*")):
            return None
    return command[2].upper(), position


def _goes_on(data: _Bytes, fault: int) -> bool:
    """Whether a command follows the fault, or the log ends in an EXEC that has one wrong byte."""
    if _COMMAND.search(data, fault + 1):
        return True
    ending = data[-len(_EXEC) :]
    changed_bytes = sum(found != due for found, due in zip(ending, _EXEC, strict=False))
    return len(ending) == len(_EXEC) and 0 not in ending and changed_bytes <= 1


def _keep_copy(path: Path, data_dir: Path, cut: int) -> Path:
    """All of the file, or where the disk is too full for that, the part to be cut off."""
    has_room = shutil.disk_usage(data_dir).free > path.stat().st_size + RESERVE_BYTES
    time = f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z"
    copy = data_dir / f"torn-{time}.{'aof' if has_room else 'tail'}"
    with path.open("rb") as source, copy.open("xb") as target:
        source.seek(0 if has_room else cut)
        shutil.copyfileobj(source, target)
    sync(copy)
    sync(data_dir)
    return copy
