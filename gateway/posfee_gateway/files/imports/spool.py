"""Checked rows, kept on disk until they are sent, so that no file is too large for memory."""

import hashlib
import sqlite3
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, Self

from posfee_engine.ledger.errors import Exhausted
from posfee_engine.ledger.registers import key_of
from posfee_gateway.files.imports.kinds import Kind


class Spool:
    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        # With no name, SQLite uses a temporary file that even a killed process leaves no trace of.
        self._database = sqlite3.connect("")
        self._database.execute(
            "CREATE TABLE rows (row INTEGER PRIMARY KEY, key TEXT, withdraws INTEGER, data BLOB)"
        )
        self.count, self._sum = 0, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self._database.close()
        if isinstance(error, sqlite3.OperationalError):
            message = f"the checked rows do not fit a temporary file ({error}): set TMPDIR"
            raise Exhausted("TEMPORARY_DISK_FULL", message) from None

    def fill(self, rows: Iterable[tuple[int, Any]]) -> None:
        self._database.executemany(
            "INSERT INTO rows VALUES (?, ?, ?, ?)", (self._stored(*row) for row in rows)
        )

    def _stored(self, row: int, message: Any) -> tuple[int, str, bool, bytes]:
        values = [str(getattr(message, name)) for name in self._kind.columns.all]
        self.count += 1
        self._sum += int.from_bytes(hashlib.sha256(key_of(*values).encode()).digest()[:16])
        key = key_of(*values[: len(self._kind.key) or 2])
        return row, key, getattr(message, "amount", "").startswith("-"), message.SerializeToString()

    @property
    def digest(self) -> str:
        """Of the values alone, in any order. It is part of stored request IDs: never change it."""
        return f"{self._sum % 2**128:032x}"

    def batches(self, size: int) -> Iterator[tuple[list[int], list[Any]]]:
        """Row numbers and their messages, in the file's order."""
        cursor = self._database.execute("SELECT row, data FROM rows ORDER BY row")
        while found := cursor.fetchmany(size):
            yield [row for row, _ in found], [self._parsed(data) for _, data in found]

    def repeats(self) -> Iterator[tuple[int, int]]:
        """For each key that comes more than once, its last row and its first."""
        return self._database.execute(
            "SELECT max(row), min(row) FROM rows GROUP BY key HAVING count(*) > 1"
        )

    def with_withdrawals(self, after_row: int) -> Iterator[Iterator[tuple[int, Any]]]:
        """The rows of each account and asset that has a negative amount."""
        found = self._database.execute(
            "SELECT key, row, data FROM rows WHERE row > ? "
            "AND key IN (SELECT key FROM rows WHERE withdraws) ORDER BY key, row",
            (after_row,),
        )
        for _, rows in groupby(found, lambda each: each[0]):
            yield ((row, self._parsed(data)) for _, row, data in rows)

    def system_rows(self) -> Iterator[tuple[int, Any]]:
        """The first row of each key that starts with one of the ledger's own accounts."""
        found = self._database.execute(
            "SELECT min(row), data FROM rows WHERE key GLOB 'system:*' GROUP BY key"
        )
        return ((row, self._parsed(data)) for row, data in found)

    def _parsed(self, data: bytes) -> Any:
        return self._kind.row_type.FromString(data)
