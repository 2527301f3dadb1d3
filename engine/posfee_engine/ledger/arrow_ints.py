"""Exact integer columns to Arrow arrays and back, with no loop over rows."""

import numpy as np
import pyarrow as pa

from posfee_engine.ledger.decimals import format_units
from posfee_engine.ledger.ints import DIGIT_BITS, Array, Ints

_WORD_BITS = 64
_DECIMAL128_BOUND = 10**38 - 1
# Below this, formatting row by row beats the fixed cost of Arrow's kernels.
_FEW_ROWS = 200


def to_decimal(column: Ints, places: int = 0) -> pa.Array:
    """The integers as the unscaled values of a decimal128, or of a decimal256 if they need it."""
    wide = column.exceeds(_DECIMAL128_BOUND)
    kind = pa.decimal256(76, places) if wide else pa.decimal128(38, places)
    words = np.empty((len(column), kind.byte_width // 8), np.int64)
    for word in range(words.shape[1]):
        words[:, word] = _bits_from(column, word * _WORD_BITS)
    return pa.Array.from_buffers(kind, len(column), [None, pa.py_buffer(words)])


def to_text(column: Ints, places: int) -> list[str]:
    """Each value as `format_units` writes it."""
    if len(column) < _FEW_ROWS:
        return [format_units(units, places) for units in column.to_list()]
    import pyarrow.compute as pc  # Slow to load, and a restart has no use for it.

    sizes, negative = abs(column), column.negative
    # A decimal with places would be cast to text such as 1E-7.
    text = (pa.array(sizes.array) if len(sizes.limbs) == 1 else to_decimal(sizes)).cast(pa.string())
    if places:
        text = pc.binary_replace_slice(pc.ascii_lpad(text, places + 1, "0"), -places, -places, ".")
    if negative.any():
        text = pc.if_else(negative, pc.binary_replace_slice(text, 0, 0, "-"), text)
    texts: list[str] = text.to_numpy(zero_copy_only=False).tolist()
    return texts


def from_arrow(array: pa.Array) -> Ints:
    """Read an array of integers, or the unscaled values of an array of decimals."""
    if not pa.types.is_decimal(array.type):
        return Ints.of(array.to_numpy())
    width = array.type.byte_width // 8
    words = np.frombuffer(array.buffers()[1], np.uint64).reshape(-1, width)
    words = words[array.offset : array.offset + len(array)]
    limbs, start = [], 0
    while width * _WORD_BITS - start > 61:
        word, bit = divmod(start, _WORD_BITS)
        digit = words[:, word] >> np.uint64(bit)
        if bit + DIGIT_BITS > _WORD_BITS:
            digit |= words[:, word + 1] << np.uint64(_WORD_BITS - bit)
        limbs.append(digit.view(np.int64) & (1 << DIGIT_BITS) - 1)
        start += DIGIT_BITS
    return Ints([*limbs, words[:, -1].view(np.int64) >> start % _WORD_BITS]).narrowed()


def _bits_from(column: Ints, start: int) -> Array:
    """64 bits of each value's two's complement. Limbs hold separate bits, so OR joins them."""
    parts = []
    for place, limb in enumerate(column.limbs):
        shift = place * DIGIT_BITS - start
        if 0 <= shift < _WORD_BITS:
            parts.append(limb << shift if shift else limb)
        elif shift < 0 and (shift > -DIGIT_BITS or place == len(column.limbs) - 1):
            parts.append(limb >> min(-shift, _WORD_BITS - 1))
    bits = parts[0]
    for part in parts[1:]:
        bits = bits | part
    return bits
