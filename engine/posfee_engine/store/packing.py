"""A table in little room.

A packed chunk is a MessagePack map from each column's name to one of the structs below, as an array
that starts with its tag.

Packed tightly, columns are simplified one by one and then compressed with zstd. Records repeat
themselves a great deal: a balance change is its fee with another sign, a fill's two executions have
one size, and a price is a short number times 10^16. Where time matters more than room, as in a
round, numbers are only narrowed.
"""

import math
from fractions import Fraction
from typing import TypeAlias

import msgspec
import numpy as np
import pyarrow as pa
from msgspec import Struct

from posfee_engine.ledger.ints import Array, Ints, Mask
from posfee_engine.ledger.rounding import Round
from posfee_engine.ledger.tables import Column, Table
from posfee_engine.store.narrowing import Narrow, narrow, widen

_ZSTD = pa.Codec("zstd", 1)
_SAMPLE_ROWS = 64
_TOO_SHORT_BYTES = 48


class _Form(Struct, frozen=True, array_like=True):
    pass


class _Text(_Form, frozen=True, tag="text"):
    # A MessagePack array of strings, compressed.
    values: bytes


class _Constant(_Form, frozen=True, tag="constant"):
    # In decimal, as MessagePack's integers end at 64 bits.
    value: str


class _Copy(_Form, frozen=True, tag="copy"):
    """An earlier column, times 1 or -1."""

    column: str
    sign: int


class _Limb(_Form, frozen=True):
    # A bitmap of the rows that repeat the one before and are left out. Empty if none are.
    repeats: bytes
    # Whether the values kept are each the step from the one before.
    steps: bool
    # What was taken from each of them.
    least: int
    # The lowest byte of every value, then the next, and so on, each compressed.
    planes: list[bytes]


class _Numbers(_Form, frozen=True, tag="numbers"):
    """value = sign * factor * sum(limb[i] << 29 * i)"""

    # A bitmap of the rows below zero. Empty if none are.
    negative: bytes
    factor: str
    limbs: list[_Limb]


class _Narrowed(_Form, frozen=True, tag="narrowed"):
    """value = sum(limb[i] << 29 * i)"""

    limbs: list[Narrow]


_Packed: TypeAlias = _Text | _Constant | _Copy | _Numbers | _Narrowed
_decode = msgspec.msgpack.Decoder(dict[str, _Packed]).decode


def compress(data: bytes | memoryview) -> bytes:
    """The size in four little-endian bytes, then a zstd frame, or the data if that is no longer."""
    frame = _ZSTD.compress(data, asbytes=True) if len(data) > _TOO_SHORT_BYTES else data
    return len(data).to_bytes(4, "little") + bytes(frame if len(frame) < len(data) else data)


def expand(data: bytes) -> bytes:
    size, rest = int.from_bytes(data[:4], "little"), data[4:]
    try:
        return rest if len(rest) == size else _ZSTD.decompress(rest, size, asbytes=True)
    except OSError as error:
        raise ValueError(str(error)) from None


def pack(table: Table, *, tightly: bool) -> bytes:
    packed: dict[str, _Packed] = {}
    earlier: dict[str, tuple[Ints, list[int]]] = {}
    for name, column in table.columns.items():
        if isinstance(column, list):
            packed[name] = _Text(compress(msgspec.msgpack.encode(column)))
        elif all(map(_is_constant, column.limbs)):
            packed[name] = _Constant(str(column[:1].to_list()[0]))
        elif not tightly:
            packed[name] = _Narrowed(list(map(narrow, column.limbs)))
        else:
            sample = column[:: len(column) // _SAMPLE_ROWS + 1].to_list()
            packed[name] = _as_copy(column, sample, earlier) or _as_numbers(column, sample)
            earlier[name] = column, sample
    return msgspec.msgpack.encode(packed)


def unpack(data: bytes, rows: int) -> Table:
    table = Table()
    for name, packed in _decode(data).items():
        table.columns[name] = _unpacked(packed, rows, table)
    return table


def _unpacked(packed: _Packed, rows: int, table: Table) -> Column:
    if isinstance(packed, _Text):
        return msgspec.msgpack.decode(expand(packed.values), type=list[str])
    if isinstance(packed, _Constant):
        return Ints.full(rows, int(packed.value))
    if isinstance(packed, _Narrowed):
        return Ints([widen(limb, rows) for limb in packed.limbs])
    if isinstance(packed, _Copy):
        return table[packed.column] if packed.sign > 0 else -table[packed.column]
    column = Ints([_read_limb(limb, rows) for limb in packed.limbs])
    if packed.factor != "1":
        column = column.scale(Fraction(packed.factor), Round.DOWN)
    return column.negated_where(_read_bitmap(packed.negative, rows)) if packed.negative else column


def _is_constant(values: Array) -> bool:
    if values.strides == (0,):
        return True
    return bool(values[0] == values[len(values) // 2] == values[-1] and (values == values[0]).all())


def _as_copy(
    column: Ints, sample: list[int], earlier: dict[str, tuple[Ints, list[int]]]
) -> _Copy | None:
    negated = [-value for value in sample]
    for name, (other, other_sample) in earlier.items():
        if other_sample == sample and not (column - other).nonzero.any():
            return _Copy(name, 1)
        if other_sample == negated and not (column + other).nonzero.any():
            return _Copy(name, -1)
    return None


def _as_numbers(column: Ints, sample: list[int]) -> _Numbers:
    negative = column.negative
    signs = _bitmap(negative) if negative.any() else b""
    sizes, factor = abs(column) if signs else column, math.gcd(*sample)
    while factor > 1:
        reduced = sizes.scale(Fraction(1, factor), Round.DOWN)
        left = sizes - reduced.scale(Fraction(factor), Round.DOWN)
        if not len(inexact := np.flatnonzero(left.nonzero)):
            sizes = reduced
            break
        factor = math.gcd(factor, *left[inexact[:_SAMPLE_ROWS]].to_list())
    return _Numbers(signs, str(max(factor, 1)), list(map(_write_limb, sizes.limbs)))


def _write_limb(values: Array) -> _Limb:
    repeats, same = b"", np.append(False, values[1:] == values[:-1])
    if 4 * np.count_nonzero(same) > len(values):
        repeats, values = _bitmap(same), values[~same]
    if steps := bool((values[1:] >= values[:-1]).all()):
        values = np.diff(values, prepend=0)
    least = int(values.min())
    above = (values - least).astype("<i8", copy=False)
    width = (int(above.max()).bit_length() + 7) // 8
    planes = above.view(np.uint8).reshape(-1, 8)
    return _Limb(repeats, steps, least, [compress(planes[:, i].tobytes()) for i in range(width)])


def _read_limb(limb: _Limb, rows: int) -> Array:
    kept = ~_read_bitmap(limb.repeats, rows) if limb.repeats else None
    planes = np.zeros((rows if kept is None else np.count_nonzero(kept), 8), np.uint8)
    for i, plane in enumerate(limb.planes):
        planes[:, i] = np.frombuffer(expand(plane), np.uint8)
    values: Array = planes.view("<i8").ravel() + limb.least
    if limb.steps:
        values = np.cumsum(values)
    return values if kept is None else values[np.cumsum(kept) - 1]


def _bitmap(mask: Mask) -> bytes:
    return compress(np.packbits(mask).tobytes())


def _read_bitmap(data: bytes, rows: int) -> Mask:
    return np.unpackbits(np.frombuffer(expand(data), np.uint8), count=rows).view(np.bool_)
