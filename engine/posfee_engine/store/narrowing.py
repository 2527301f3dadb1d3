"""An array of int64 in fewer bytes, at about the speed of copying it.

Most values are much smaller than the largest, and a sorted column's steps are smaller still. So an
array takes the width that nearly all of it fits, and the few other rows are listed apart. The
width is guessed from a sample. A bad guess costs room or time, and never a value.
"""

import numpy as np
from msgspec import Struct

from posfee_engine.ledger.ints import Array

_SAMPLE_ROWS = 256
_WIDTHS = (0, 1, 2, 4, 8)
# The least size that each width cannot hold.
_TOO_LARGE = np.array([1, 1 << 7, 1 << 15, 1 << 31])
_OUTLIER_BYTES = 12


class Narrow(Struct, frozen=True, array_like=True):
    """Every number here is signed and little-endian."""

    # Whether each value is the step from the row before.
    steps: bool
    # The bytes that a value takes. With none, the values are zero.
    width: int
    values: memoryview
    # The rows whose values did not fit, in four bytes each, and those values, in eight.
    outlier_rows: memoryview
    outliers: memoryview


def narrow(values: Array) -> Narrow:
    """There must be two values or more, each under 2^62 in size."""
    stride = len(values) // _SAMPLE_ROWS | 1
    later, earlier = values[1::stride], values[:-1:stride]
    (size, width), (size_as_steps, steps_width) = _best_width(later), _best_width(later - earlier)
    # Steps take another pass to make and to read, which a small gain would not repay.
    if steps := size_as_steps + 0.5 < size:
        values, width = _steps(values), steps_width
    while True:
        kept = values.astype(f"<i{width}") if width else np.zeros(0, np.int8)
        rows = np.flatnonzero(values != (kept if width else 0))
        if len(rows) * _OUTLIER_BYTES <= (8 - width) * len(values):
            outliers = rows.astype("<i4").data, values[rows].astype("<i8", copy=False).data
            return Narrow(steps, width, kept.data, *outliers)
        width = _WIDTHS[_WIDTHS.index(width) + 1]


def widen(stored: Narrow, rows: int) -> Array:
    if stored.width:
        values = np.frombuffer(stored.values, f"<i{stored.width}", rows).astype(np.int64)
    else:
        values = np.zeros(rows, np.int64)
    values[np.frombuffer(stored.outlier_rows, "<i4")] = np.frombuffer(stored.outliers, "<i8")
    return np.cumsum(values, out=values) if stored.steps else values


def _best_width(sample: Array) -> tuple[float, int]:
    """The bytes that a row would take, outliers included, and the width for that."""
    fitting = np.sort(np.abs(sample)).searchsorted(_TOO_LARGE).tolist()
    return min(
        (width + _OUTLIER_BYTES * (1 - count / len(sample)), width)
        for width, count in zip(_WIDTHS, (*fitting, len(sample)), strict=True)
    )


def _steps(values: Array) -> Array:
    steps = np.empty(len(values), np.int64)
    steps[0] = values[0]
    np.subtract(values[1:], values[:-1], out=steps[1:])
    return steps
