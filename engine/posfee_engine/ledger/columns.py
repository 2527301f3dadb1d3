"""Columns that grow and change in place: the ledger's memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from posfee_engine.ledger.ints import DIGIT_BITS, Index, Ints

# No value up to this size needs a second limb.
LARGEST_NARROW = (1 << 62) - 1


def with_room(array: NDArray[Any], rows: int, fill: int = 0) -> NDArray[Any]:
    """The array, or a longer copy with slack, so that appending one row at a time stays cheap."""
    if rows <= len(array):
        return array
    longer = np.zeros(max(rows, len(array) * 5 // 4 + 16), array.dtype)
    longer[: len(array)] = array
    if fill:
        longer[len(array) :] = fill
    return longer


class Vector:
    """A NumPy array that can be appended to."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._buffer: NDArray[Any] = np.zeros(0, dtype)
        self.values: NDArray[Any] = self._buffer

    def extend(self, values: NDArray[Any] | Sequence[int]) -> None:
        start, stop = len(self.values), len(self.values) + len(values)
        self._buffer = with_room(self._buffer, stop)
        self._buffer[start:stop] = values
        self.values = self._buffer[:stop]

    def keep_first(self, count: int) -> None:
        self.values = self._buffer[:count]

    @property
    def buffer(self) -> NDArray[Any]:
        """The values and the room after them. It never gets shorter."""
        return self._buffer


class IntsColumn:
    """Exact integers by row. A row that was never written is zero."""

    def __init__(self) -> None:
        self._limbs = [np.zeros(0, np.int64)]

    @staticmethod
    def of(values: Ints) -> IntsColumn:
        column = IntsColumn()
        column._limbs = [limb.copy() for limb in values.limbs]
        return column

    def reserve(self, rows: int) -> None:
        self._limbs = [with_room(limb, rows) for limb in self._limbs]

    def widen_for(self, values: Ints) -> None:
        if len(values.limbs) > len(self._limbs):
            self._limbs = Ints(self._limbs).widened(len(values.limbs))

    def get(self, row: int) -> int:
        value = 0
        for limb in reversed(self._limbs):
            value = (value << DIGIT_BITS) + limb.item(row)
        return value

    def set(self, row: int, value: int) -> None:
        *lower, top = self._limbs
        if abs(value >> DIGIT_BITS * len(lower)) > LARGEST_NARROW:
            self.put(np.array([row]), Ints.from_list([value]))
            return
        for limb in lower:
            value, limb[row] = divmod(value, 1 << DIGIT_BITS)
        top[row] = value

    def sum(self) -> int:
        return Ints(self._limbs).sum()

    def take(self, rows: Index) -> Ints:
        return Ints([limb.take(rows) for limb in self._limbs]).narrowed()

    def put(self, rows: Index | slice, values: Ints) -> None:
        self.widen_for(values)
        for limb, new in zip(self._limbs, values.widened(len(self._limbs)), strict=True):
            limb[rows] = new
