"""The stored format: a JSON header, and its tables inline if small or else in chunks.

An entry's hash is the SHA-256 of its header, which holds the hash of the entry before it and the
digest of each of its chunks. A snapshot has the same shape, with no records.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import msgspec
import pyarrow as pa
from msgspec import Struct

from posfee_engine.ledger.arrow_ints import from_arrow
from posfee_engine.ledger.entries import Effects, Origin
from posfee_engine.ledger.errors import BadSetup, DataLoss
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.registers import REMOVED
from posfee_engine.ledger.tables import Table
from posfee_engine.store import packing

FORMAT = 2
INLINE_ROWS = 64
CHUNK_ROWS = 1 << 16
_TEXT_CHUNK_ROWS = 1 << 13


class Head(NamedTuple):
    """A place in the journal: an entry's last record, and its hash."""

    sequence: int = 0
    hash: str = ""


class Chunk(Struct, frozen=True, omit_defaults=True):
    name: str
    rows: int
    sha256: str
    # In format 1, the columns that hold one value on every row, which the Arrow batch leaves out.
    constants: dict[str, int] = {}
    # As `packing` describes. Otherwise it is an Arrow stream, as in format 1.
    packed: bool = False


class StoredTable(Struct, frozen=True, omit_defaults=True):
    # An effect's name, a kind of record, or a namespace of IDs.
    name: str
    rows: int
    inline: dict[str, Sequence[Any]] = {}
    chunks: list[Chunk] = []
    # Trade IDs are neither inline nor in chunks. This is the digest of their item in the trade log.
    sha256: str = ""


class Header(Struct, frozen=True, omit_defaults=True):
    format: int
    # Random, so that no two attempts at a write have one hash.
    token: str
    # The hash of the entry before. In a snapshot, that of the last entry that it includes.
    previous: str
    first_sequence: int
    last_sequence: int
    origin: Origin
    effects: list[StoredTable] = []
    inflows: dict[str, int] = {}
    records: list[StoredTable] = []
    keys: list[StoredTable] = []
    summary: msgspec.Raw = REMOVED

    @property
    def chunks(self) -> list[Chunk]:
        tables = (*self.effects, *self.records, *self.keys)
        return [chunk for table in tables for chunk in table.chunks]


class Stored(NamedTuple):
    """A header as Redis holds it."""

    header: Header
    data: bytes
    hash: str

    @property
    def head(self) -> Head:
        return Head(self.header.last_sequence, self.hash)


class _Versioned(Struct):
    format: int


Stage: TypeAlias = Callable[[memoryview], str]
Fetch: TypeAlias = Callable[[Chunk], bytes]


def digest(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()


def check_format(version: int) -> None:
    if version > FORMAT:
        message = (
            f"the ledger is stored in format {version}, and this release reads up to format "
            f"{FORMAT}: upgrade posfee"
        )
        raise BadSetup("FORMAT_TOO_NEW", message, format=version)


def seal(header: Header) -> Stored:
    data = msgspec.json.encode(header)
    return Stored(header, data, digest(data))


def unseal(data: bytes, expected_hash: str, what: str) -> Stored:
    if digest(data) != expected_hash:
        raise DataLoss("STORE_DAMAGED", f"{what} does not match its hash")
    check_format(msgspec.json.decode(data, type=_Versioned).format)
    return Stored(msgspec.json.decode(data, type=Header), data, expected_hash)


def write_tables(
    tables: Iterable[tuple[str, Table]], stage: Stage, *, tightly: bool = False
) -> list[StoredTable]:
    """`stage` stores a chunk and returns its name. Packing tightly saves room and takes time."""
    return [_write_table(name, table, stage, tightly) for name, table in tables]


def write_effects(effects: Effects, stage: Stage, *, tightly: bool = False) -> list[StoredTable]:
    changes = [
        (register, key, bytes(value).decode())
        for register, values in effects.registers.items()
        for key, value in values.items()
    ]
    tables = (
        [("registers", Table.from_rows(("register", "key", "value"), changes))] if changes else []
    )
    tables += [("accounts", table) for table in effects.accounts]
    tables += [("postings", table) for table in effects.postings]
    tables += [("positions", table) for table in effects.positions]
    return write_tables(tables, stage, tightly=tightly)


def read_effects(header: Header, fetch: Fetch) -> Effects:
    effects = Effects(inflows=header.inflows)
    for stored in header.effects:
        for table in read_table(stored, fetch):
            if stored.name != "registers":
                getattr(effects, stored.name).append(table)
                continue
            rows = zip(table.text("register"), table.text("key"), table.text("value"), strict=True)
            for register, key, value in rows:
                effects.registers.setdefault(register, {})[key] = msgspec.Raw(value.encode())
    return effects


def read_table(stored: StoredTable, fetch: Fetch) -> Iterator[Table]:
    """The table, a chunk at a time."""
    if not stored.chunks:
        yield Table.from_lists(stored.inline)
    for chunk in stored.chunks:
        yield read_chunk(chunk, fetch(chunk))


def read_chunk(chunk: Chunk, data: bytes) -> Table:
    if chunk.packed:
        return packing.unpack(data, chunk.rows)
    table = Table(**{name: Ints.full(chunk.rows, value) for name, value in chunk.constants.items()})
    for batch in pa.ipc.open_stream(data):
        for name, array in zip(batch.schema.names, batch.columns, strict=True):
            is_text = pa.types.is_string(array.type)
            table.columns[name] = array.to_pylist() if is_text else from_arrow(array)
    return table


def _write_table(name: str, table: Table, stage: Stage, tightly: bool) -> StoredTable:
    if (rows := len(table)) <= INLINE_ROWS:
        return StoredTable(name, rows, inline=table.to_lists())
    has_text = any(isinstance(column, list) for column in table.columns.values())
    step, chunks = _TEXT_CHUNK_ROWS if has_text else CHUNK_ROWS, []
    for start in range(0, rows, step):
        part = table.slice(start, start + step)
        data = memoryview(packing.pack(part, tightly=tightly))
        chunks.append(Chunk(stage(data), len(part), digest(data), packed=True))
    return StoredTable(name, rows, chunks=chunks)
