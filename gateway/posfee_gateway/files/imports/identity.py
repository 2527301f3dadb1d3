"""How the ledger knows a file again. These digests are part of stored IDs: never change them."""

import hashlib
from collections.abc import Sequence
from operator import methodcaller

import numpy as np

from posfee_gateway.files.imports.cells import composed
from posfee_gateway.files.imports.columns import Chunk
from posfee_gateway.files.imports.spool import lines_of

_HALF_BITS = 128


class Identity:
    def __init__(self, names: Sequence[str], *, every_cell: bool) -> None:
        """`names` are the columns that `values` covers. `cells` is kept only with `every_cell`."""
        self._names, self._every_cell = names, every_cell
        self._sum = self._rows = 0
        # By whether the column is read, and its name or title.
        self._columns: dict[tuple[bool, str], hashlib._Hash] = {}

    def add(self, chunk: Chunk) -> None:
        if self._names:
            self._sum += _sum_of_digests(lines_of(with_composed_accounts(chunk), *self._names))
        if self._every_cell:
            self._add_cells(chunk)
        self._rows += len(chunk)

    def _add_cells(self, chunk: Chunk) -> None:
        columns = {(True, name): cells for name, cells in chunk.cells.items()}
        columns |= {(False, title): cells for title, cells in chunk.unread.items()}
        for key, cells in columns.items():
            if key not in self._columns and any(cells):
                self._columns[key] = hashlib.sha256(b"\0" * self._rows)
        for key, digest in self._columns.items():
            text = "\0".join(columns.get(key) or [""] * len(chunk)) + "\0"
            digest.update(composed(text).encode(errors="backslashreplace") if len(chunk) else b"")

    @property
    def values(self) -> str:
        """Of the values that move money or positions, with the rows in any order."""
        return f"{self._sum % 2**_HALF_BITS:032x}"

    @property
    def cells(self) -> str:
        """Of every column, read or not, with the rows in their order. Titles do not count."""
        digests = sorted(each.digest() for each in self._columns.values())
        return hashlib.sha256(b"".join(digests)).hexdigest()[:32]


def _sum_of_digests(lines: list[str]) -> int:
    """Of the first half of each line's SHA-256, as a number with its highest byte first."""
    digests = map(methodcaller("digest"), map(hashlib.sha256, map(str.encode, lines)))
    words = np.frombuffer(b"".join(digests), ">u4").reshape(-1, 8)
    total = 0
    for word_sum in words[:, :4].sum(axis=0, dtype=np.uint64).tolist():
        total = (total << 32) + word_sum
    return total


def with_composed_accounts(chunk: Chunk) -> Chunk:
    """A file is the same whichever spelling of an account it reaches."""
    accounts = chunk["account_id"]
    if "".join(accounts).isascii():
        return chunk
    return Chunk(chunk.rows, chunk.cells | {"account_id": list(map(composed, accounts))})
