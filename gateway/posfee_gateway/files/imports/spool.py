"""Checked rows, kept on disk until they are sent, so that no file is too large for memory."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import count
from typing import Any

import msgspec

from posfee_gateway.files.imports.columns import Chunk
from posfee_gateway.files.imports.unpacking import no_temporary_room

# Stored request IDs name batches of this size: never change it.
BATCH_ROWS = 10_000

_pack = msgspec.msgpack.Encoder(enc_hook=str).encode
_unpack = msgspec.msgpack.decode
_as_json = msgspec.json.Encoder(enc_hook=str).encode


class Scratch:
    """A database for what is too large to sort or join in memory."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.query = database.execute
        self._database, self._numbers = database, count()

    def table(self, columns: str) -> str:
        name = f"table_{next(self._numbers)}"
        self.query(f"CREATE TABLE {name} ({columns})")
        return name

    def insert(self, table: str, *columns: Iterable[Any]) -> None:
        places = ", ".join("?" * len(columns))
        rows = zip(*columns, strict=True)
        self._database.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({places})", rows)

    def has_repeats(self, batches: Iterable[Sequence[str]]) -> bool:
        table = self.table("key TEXT")
        for keys in batches:
            # One statement for a batch is several times quicker than one for each key.
            self.query(f"INSERT INTO {table} SELECT value FROM json_each(?)", (as_json(keys),))
        found = self.query(f"SELECT 1 FROM {table} GROUP BY key HAVING count(*) > 1 LIMIT 1")
        return bool(found.fetchall())


@contextmanager
def open_scratch() -> Iterator[Scratch]:
    # With no name, SQLite uses a temporary file that even a killed process leaves no trace of.
    # The thread that prepares the next request reads it too, while the first only waits.
    with closing(sqlite3.connect("", check_same_thread=False)) as database:
        try:
            yield Scratch(database)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname.startswith(
                ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN")
            ):
                raise no_temporary_room(error) from None
            raise


def as_json(values: Sequence[object]) -> str:
    """A list as SQLite's json_each takes it."""
    return _as_json(values).decode()


class Spool:
    """Rows in the file's order, in batches. After `fill`, only the last batch is short."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch, self._table = scratch, scratch.table("data BLOB")
        self.rows = self.batch_count = 0

    def fill(self, chunks: Iterable[Chunk]) -> "Spool":
        rows: list[int] = []
        cells: dict[str, list[Any]] = {}
        for chunk in filter(len, chunks):
            for name in chunk.cells.keys() | cells.keys():
                # JSON objects may have an optional column in one chunk and not in another.
                is_number = isinstance((cells.get(name) or chunk[name])[0], int)
                blank = [0 if is_number else ""]
                held = cells.get(name) or blank * len(rows)
                cells[name] = held + (chunk.cells.get(name) or blank * len(chunk))
            rows += chunk.rows
            while len(rows) >= BATCH_ROWS:
                first = {name: values[:BATCH_ROWS] for name, values in cells.items()}
                self.add_batch(Chunk(rows[:BATCH_ROWS], first))
                rows = rows[BATCH_ROWS:]
                cells = {name: values[BATCH_ROWS:] for name, values in cells.items() if rows}
        if rows:
            self.add_batch(Chunk(rows, cells))
        return self

    def add_batch(self, batch: Chunk) -> None:
        columns = {name: _pack(values) for name, values in batch.cells.items()}
        self._scratch.insert(self._table, [_pack((_pack(list(batch.rows)), columns))])
        self.rows += len(batch)
        self.batch_count += 1

    def batches(self, start: int = 0, stop: int | None = None) -> Iterator[Chunk]:
        for rows, columns in self._packed(start, stop):
            yield Chunk(_unpack(rows), {name: _unpack(data) for name, data in columns.items()})

    def holds(self, text: str, name: str, start: int = 0) -> bool:
        """Whether a cell of that column of text has this in it. It reads no other column."""
        cells = (_unpack(columns[name]) for _, columns in self._packed(start, None))
        return any(text in "\n".join(each) for each in cells)

    def _packed(self, start: int, stop: int | None) -> Iterator[tuple[bytes, dict[str, bytes]]]:
        for number in range(start, self.batch_count if stop is None else stop):
            query = f"SELECT data FROM {self._table} WHERE rowid = {number + 1}"
            yield _unpack(self._scratch.query(query).fetchone()[0])


def lines_of(batch: Chunk, *names: str) -> list[str]:
    """Each row's named cells as one text. No ID holds a tab, so two rows never collide."""
    columns = [batch[name] for name in names]
    texts = (map(str, each) if each and isinstance(each[0], int) else each for each in columns)
    return list(map("\t".join, zip(*texts, strict=True)))
