"""Tables of text as the lines of a CSV file, a column at a time."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from posfee_gateway.files.exports.schema import Schema, Type
from posfee_gateway.files.spreadsheets import FORMULA_STARTS

_FORMULA = f"^[{re.escape(''.join(FORMULA_STARTS))}]"
_NEEDS_QUOTES = '[,"\r\n]'


def header(schema: Schema) -> bytes:
    return (",".join(schema) + "\n").encode()


def lines(schema: Schema, table: pa.Table) -> bytes:
    """A column that the table lacks is empty, and one that the schema lacks is left out."""
    if not len(table):
        return b""
    parts: list[pa.Array | str] = []
    present, gap = set(table.schema.names), ""
    for name, kind in schema.items():
        if name in present:
            cells = table[name].combine_chunks()
            parts += [gap, _escaped(cells) if kind is Type.TEXT else cells]
            gap = ""
        gap += ","
    ending = gap.removesuffix(",") + "\n"
    joined = pc.binary_join_element_wise(*parts, ending, "", null_handling="replace")
    # An array of strings holds them end to end, which is the file's content.
    _, offsets, data = joined.buffers()
    start, stop = np.frombuffer(offsets, np.int32)[[joined.offset, joined.offset + len(joined)]]
    return bytes(data[start:stop])


def _escaped(texts: pa.Array) -> pa.Array:
    if not pc.any(pc.match_substring_regex(texts, f"{_FORMULA}|{_NEEDS_QUOTES}")).as_py():
        return texts
    is_formula = pc.match_substring_regex(texts, _FORMULA)
    texts = pc.if_else(is_formula, pc.binary_replace_slice(texts, 0, 0, "'"), texts)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(texts, _NEEDS_QUOTES), quoted, texts)
