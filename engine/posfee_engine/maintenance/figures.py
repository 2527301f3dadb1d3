"""Figures in the archive's files: decimals of 38 digits, or text where one is too long for that.

DuckDB and Polars read no wider decimal exactly. Files of format 1 have decimals of 76 digits.
"""

from collections.abc import Iterable
from decimal import Decimal

import pyarrow as pa

from posfee_engine.ledger.arrow_ints import from_arrow, to_text
from posfee_engine.ledger.limits import MAX_ASSET_DECIMALS

# One scale for every file, so that a tool can read any set of them as one table.
PLACES = MAX_ASSET_DECIMALS
NARROW, _WIDE = pa.decimal128(38, PLACES), pa.decimal256(76, PLACES)
_NARROW_BOUND = 10 ** (38 - PLACES)
_FIGURES_AS_TEXT = {b"posfee.type": b"decimal"}


def rescaled(array: pa.Array) -> pa.Array:
    """Decimals with the archive's places, in the narrowest type that holds them all."""
    import pyarrow.compute as pc  # Slow to load, and a restart has no use for it.

    extremes: Iterable[Decimal | None] = pc.min_max(array).as_py().values()
    fits = all(-_NARROW_BOUND < (value or 0) < _NARROW_BOUND for value in extremes)
    return array.cast(NARROW if fits else _WIDE)


def for_file(table: pa.Table) -> pa.Table:
    for place, field in enumerate(table.schema):
        if field.type == _WIDE:
            texts = to_text(from_arrow(table[place].combine_chunks()), PLACES)
            as_text = pa.field(field.name, pa.string(), metadata=_FIGURES_AS_TEXT)
            table = table.set_column(place, as_text, pa.array(texts, pa.string()))
    return table


def from_file(table: pa.Table) -> pa.Table:
    """Every column of figures as decimals, however the file holds it."""
    for place, field in enumerate(table.schema):
        if _FIGURES_AS_TEXT.items() <= (field.metadata or {}).items():
            table = table.set_column(place, field.name, table[place].cast(_WIDE))
    return table
