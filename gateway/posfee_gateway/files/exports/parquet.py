"""Tables of text as a Parquet file whose figures DuckDB and Polars read exactly.

They read no decimal of more than 38 digits. So a column has 18 places if its figures allow that, or
else as many as they leave room for. If that would lose a digit, the column is text.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from posfee_engine.ledger.limits import MAX_ASSET_DECIMALS
from posfee_gateway.files.exports.schema import Schema, Type
from posfee_gateway.files.figures import trimmed

_DIGITS = 38
_TYPES = {
    Type.TEXT: pa.string(),
    Type.DIGITS: pa.string(),
    Type.DECIMAL: pa.decimal128(_DIGITS, MAX_ASSET_DECIMALS),
    Type.INTEGER: pa.int64(),
    Type.FLAG: pa.bool_(),
    Type.TIME: pa.timestamp("us", "UTC"),
}


class _TooNarrow(Exception):
    pass


def write(path: Path, schema: Schema, tables: Callable[[], Iterable[pa.Table]]) -> int:
    """Returns how many rows. If a figure is very long, `tables` is called again."""
    types = {name: _TYPES[kind] for name, kind in schema.items()}
    while True:
        try:
            return _write(path, pa.schema(types), tables())
        except _TooNarrow:
            types |= _fitting_types(schema, tables())


def _write(path: Path, stored: pa.Schema, tables: Iterable[pa.Table]) -> int:
    count = 0
    with pq.ParquetWriter(path, stored, compression="zstd", write_page_checksum=True) as writer:
        for table in filter(len, tables):
            present = set(table.schema.names)
            arrays = [
                _cast(table[field.name], field.type)
                if field.name in present
                else pa.nulls(len(table), field.type)
                for field in stored
            ]
            writer.write_table(pa.table(arrays, schema=stored))
            count += len(table)
    return count


def _cast(texts: pa.ChunkedArray, target: pa.DataType) -> pa.ChunkedArray:
    if pa.types.is_decimal(target):
        # Arrow's cast of text to a decimal can overflow without an error.
        texts = trimmed(texts)
        whole, places = _widths(texts)
        if whole > target.precision - target.scale or places > target.scale:
            raise _TooNarrow
    return texts.cast(target)


def _fitting_types(schema: Schema, tables: Iterable[pa.Table]) -> dict[str, pa.DataType]:
    most_whole, most_places = Counter[str](), Counter[str]()
    for table in tables:
        for name in table.schema.names:
            if schema.get(name) is Type.DECIMAL:
                whole, places = _widths(trimmed(table[name]))
                most_whole[name] = max(most_whole[name], whole)
                most_places[name] = max(most_places[name], places)
    types = {}
    for name, whole in most_whole.items():
        room = min(MAX_ASSET_DECIMALS, _DIGITS - whole)
        types[name] = pa.decimal128(_DIGITS, room) if most_places[name] <= room else pa.string()
    return types


def _widths(numbers: pa.ChunkedArray) -> tuple[int, int]:
    """The most digits that any has before its point, and after it."""
    bare = pc.ascii_ltrim(numbers, "-")
    length, point = pc.binary_length(bare), pc.find_substring(bare, ".")
    whole = pc.if_else(pc.less(point, 0), length, point)
    with_point = pc.max(pc.subtract(length, whole)).as_py() or 1
    return pc.max(whole).as_py() or 0, with_point - 1
