"""Writing rows of text as CSV or Parquet. A file takes its name only once it is whole.

Arrow is imported only when something is written, as it is slow to load.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from posfee_engine.ledger.errors import Invalid
from posfee_engine.maintenance.durable import replacing
from posfee_gateway.files.exports.schema import Row as Row
from posfee_gateway.files.exports.schema import Schema as Schema
from posfee_gateway.files.exports.schema import Type as Type

if TYPE_CHECKING:
    import pyarrow as pa

STANDARD_OUTPUT = Path("-")
_ROWS_PER_TABLE = 20_000


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


def format_of(path: Path, given: Format | None) -> Format:
    if given:
        return given
    if path == STANDARD_OUTPUT or path.suffix.lower() == ".csv":
        return Format.CSV
    if path.suffix.lower() == ".parquet":
        return Format.PARQUET
    raise Invalid(str(path), "must end in .csv or .parquet, or else give --format")


def write(
    path: Path,
    format: Format,
    schema: Schema,
    rows: Callable[[], Iterable[Row]],
    shown: Callable[[str], str] = str,
) -> int:
    """Returns how many rows. `rows` may be called again. `shown` makes text fit for a terminal."""
    return write_tables(path, format, schema, lambda: tables_of(schema, rows()), shown)


def write_tables(
    path: Path,
    format: Format,
    schema: Schema,
    tables: Callable[[], Iterable["pa.Table"]],
    shown: Callable[[str], str] = str,
) -> int:
    """The same from tables of strings, which may leave out columns."""
    if path == STANDARD_OUTPUT:
        if format is Format.PARQUET:
            raise Invalid("--format", "Parquet needs a file")
        return _write_csv(_printer(shown), schema, tables())
    with replacing(path) as partial:
        if format is Format.PARQUET:
            from posfee_gateway.files.exports import parquet

            return parquet.write(partial, schema, tables)
        with partial.open("wb") as file:
            return _write_csv(file.write, schema, tables())


def tables_of(schema: Schema, rows: Iterable[Row]) -> Iterator["pa.Table"]:
    import pyarrow as pa

    as_text, source = pa.schema(dict.fromkeys(schema, pa.string())), iter(rows)
    while group := list(islice(source, _ROWS_PER_TABLE)):
        yield pa.Table.from_pylist(group, as_text)


def _write_csv(put: Callable[[bytes], object], schema: Schema, tables: Iterable["pa.Table"]) -> int:
    from posfee_gateway.files.exports import csv_text

    put(csv_text.header(schema))
    count = 0
    for table in tables:
        put(csv_text.lines(schema, table))
        count += len(table)
    return count


def _printer(shown: Callable[[str], str]) -> Callable[[bytes], object]:
    if sys.stdout.isatty():
        return lambda data: sys.stdout.write("\n".join(map(shown, data.decode().split("\n"))))
    return lambda data: sys.stdout.write(data.decode())
