"""Room on the embedded server's disk. With `appendfsync always`, Redis exits if a write fails."""

import os
import shutil
from pathlib import Path

from posfee_engine.ledger.errors import Exhausted

# The embedded server holds this file's lock, in the directory of its socket and its data.
SERVER_LOCK = "server.lock"
# Left free for deletions, which Redis logs too, and for writes that were let through together.
RESERVE_BYTES = 32 << 20


def sync(path: Path) -> None:
    """Flush a file, or a directory's names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def embedded_directory(socket_path: str) -> Path | None:
    directory = Path(socket_path).resolve().parent
    return directory if (directory / SERVER_LOCK).exists() else None


def require_room(directory: Path, size: int) -> None:
    free = shutil.disk_usage(directory).free
    if free < RESERVE_BYTES + size:
        message = (
            f"the data directory's disk has {free >> 20} MiB free, and writes must leave "
            f"{RESERVE_BYTES >> 20} MiB; nothing was changed"
        )
        raise Exhausted("STORE_DISK_FULL", message, free_bytes=free)
