"""Files that survive a power cut."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from posfee_engine.ledger.errors import Invalid
from posfee_engine.store.disk import sync


def make_directory(path: Path) -> None:
    if not path.is_dir():
        make_directory(path.parent)
        path.mkdir(exist_ok=True)
        sync(path.parent)


def require_free(path: Path, *, overwrite: bool) -> None:
    if path.exists() and not (overwrite and path.is_file()):
        problem = "exists: pass --overwrite to replace it" if path.is_file() else "is not a file"
        raise Invalid(str(path), problem, "FILE_EXISTS")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A new file that takes this name only when the block has ended. Only its owner may read it."""
    if not path.parent.is_dir():
        raise Invalid(str(path), f"cannot be written, as {path.parent} is not a directory")
    descriptor, name = tempfile.mkstemp(".partial", ".posfee-", path.parent)
    os.close(descriptor)
    partial = Path(name)
    try:
        yield partial
        sync(partial)
        partial.replace(path)
        sync(path.parent)
    finally:
        partial.unlink(missing_ok=True)
