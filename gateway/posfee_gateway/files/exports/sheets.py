"""Writing rows of text as CSV or Parquet. A file takes its name only once it is whole."""

import csv
import sys
from collections.abc import Callable, Iterable, Mapping
from enum import Enum, StrEnum, auto
from itertools import islice
from pathlib import Path
from typing import IO, Any, TypeAlias

from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.limits import MAX_ASSET_DECIMALS
from posfee_engine.maintenance.durable import replacing
from posfee_gateway.files.imports.cells import FORMULA_STARTS

STANDARD_OUTPUT = Path("-")
_ROWS_PER_GROUP = 20_000


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


class Type(Enum):
    TEXT = auto()
    DECIMAL = auto()
    # A number that no Parquet decimal is sure to hold, such as a rate of 36 places.
    DIGITS = auto()
    INTEGER = auto()
    FLAG = auto()
    TIME = auto()


Schema: TypeAlias = Mapping[str, Type]
# A column that a row leaves out is empty. Times are ISO 8601, and flags "true" or "false".
Row: TypeAlias = dict[str, str]


class _TooNarrow(Exception):
    pass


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
    """Returns how many rows. `rows` may be called twice. `shown` makes text fit for a terminal."""
    if path == STANDARD_OUTPUT:
        if format is Format.PARQUET:
            raise Invalid("--format", "Parquet needs a file")
        return _write_csv(sys.stdout, schema, rows(), shown if sys.stdout.isatty() else str)
    with replacing(path) as partial:
        if format is Format.CSV:
            with partial.open("w", encoding="utf-8", newline="") as file:
                return _write_csv(file, schema, rows(), str)
        try:
            return _write_parquet(partial, schema, rows(), wide=False)
        except _TooNarrow:
            return _write_parquet(partial, schema, rows(), wide=True)


def _write_csv(
    file: IO[str], schema: Schema, rows: Iterable[Row], shown: Callable[[str], str]
) -> int:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(schema)
    places = {name: place for place, name in enumerate(schema)}
    texts = {name for name, kind in schema.items() if kind is Type.TEXT}
    count = 0
    for row in rows:
        count += 1
        line = [""] * len(places)
        for name, value in row.items():
            if name in texts:
                value = shown("'" + value if value.startswith(FORMULA_STARTS) else value)
            line[places[name]] = value
        writer.writerow(line)
    return count


def _write_parquet(path: Path, schema: Schema, rows: Iterable[Row], *, wide: bool) -> int:
    import pyarrow as pa  # Only here, as it is slow to load.
    import pyarrow.parquet as pq

    # Many tools read no decimal of more than 38 digits, so that is the first choice.
    places = MAX_ASSET_DECIMALS
    types = {
        Type.TEXT: pa.string(),
        Type.DIGITS: pa.string(),
        Type.DECIMAL: pa.decimal256(76, places) if wide else pa.decimal128(38, places),
        Type.INTEGER: pa.int64(),
        Type.FLAG: pa.bool_(),
        Type.TIME: pa.timestamp("us", "UTC"),
    }
    stored = pa.schema({name: types[kind] for name, kind in schema.items()})
    as_text = pa.schema(dict.fromkeys(schema, pa.string()))
    source, count = iter(rows), 0
    with pq.ParquetWriter(path, stored, compression="zstd", write_page_checksum=True) as writer:
        while group := list(islice(source, _ROWS_PER_GROUP)):
            texts = pa.Table.from_pylist(group, as_text)
            arrays = [_cast(texts[field.name], field.type, wide) for field in stored]
            writer.write_table(pa.table(arrays, schema=stored))
            count += len(group)
    return count


def _cast(texts: Any, target: Any, wide: bool) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    # Arrow's cast of text to a decimal can overflow without an error.
    if pa.types.is_decimal(target):
        too_long = rf"^-?[0-9]{{{target.precision - target.scale + 1}}}"
        if pc.any(pc.match_substring_regex(texts, too_long)).as_py():
            raise Invalid("--format", "a figure is too long for Parquet") if wide else _TooNarrow
    return texts.cast(target)
