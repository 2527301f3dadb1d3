"""Columns of exact integers of any width, at NumPy's speed.

A column is a list of int64 arrays, its limbs: value = sum(limb[i] << 29 * i). Every limb but the
last is a digit in [0, 2^29). The last one is signed and stays under 2^62 in size, so adding two
never wraps. Ordinary amounts therefore take one limb and cost one NumPy operation, while
18-decimal amounts run through the same code on two or three.

Digits have 29 bits so that 31 products of two digits still add up within an int64.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import repeat
from operator import mul
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from posfee_engine.ledger import rounding
from posfee_engine.ledger.rounding import Round

Array: TypeAlias = NDArray[np.int64]
Index: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]

DIGIT_BITS = 29
_DIGIT = (1 << DIGIT_BITS) - 1
_LIMB_BOUND = 1 << 62
_MAX_PRODUCTS = 31
# Long multiplication makes many passes, which pay off on rows that stay in the CPU's cache.
BLOCK_ROWS = 1 << 15
# Below this, Python's integers beat the fixed cost of those passes.
_FEW_ROWS = 48


class Ints:
    """An immutable column. `Ints(limbs)` trusts its limbs; build one with `of` or `from_list`."""

    __slots__ = ("_peak", "limbs")

    def __init__(self, limbs: list[Array], peak: int | None = None) -> None:
        self.limbs = limbs
        self._peak = peak

    @staticmethod
    def of(values: NDArray[Any]) -> Ints:
        """Wrap an array of integers or booleans."""
        return _fitted([values.astype(np.int64, copy=False)])

    @staticmethod
    def indexes(values: Index) -> Ints:
        """Wrap indexes of accounts or instruments, whose bound needs no pass over them."""
        return Ints([values.astype(np.int64, copy=False)], 1 << 31)

    @staticmethod
    def from_list(values: Sequence[int]) -> Ints:
        peak = max(max(values), -min(values)) if values else 0
        limbs = []
        while peak >= _LIMB_BOUND:
            limbs.append(np.array([value & _DIGIT for value in values], np.int64))
            values = [value >> DIGIT_BITS for value in values]
            peak = (peak >> DIGIT_BITS) + 1
        return Ints([*limbs, np.array(values, np.int64)], peak)

    @staticmethod
    def full(rows: int, value: int = 0) -> Ints:
        """A constant column, which takes no memory."""
        one = Ints.from_list([value])
        return Ints([np.broadcast_to(limb, rows) for limb in one.limbs], one._peak)

    @staticmethod
    def concat(columns: Sequence[Ints]) -> Ints:
        if len(columns) <= 1:
            return columns[0] if columns else Ints.full(0)
        return Ints.collect(columns, sum(map(len, columns)))

    @staticmethod
    def collect(parts: Iterable[Ints], rows: int) -> Ints:
        """Join parts as they are made, so that each reuses the memory of the one before."""
        limbs, start, peak = [np.empty(rows, np.int64)], 0, 0
        for part in parts:
            limbs, stop = Ints(limbs).widened(len(part.limbs)), start + len(part)
            for limb, new in zip(limbs, part.widened(len(limbs)), strict=True):
                limb[start:stop] = new
            start, peak = stop, max(peak, part.peak)
        assert start == rows
        return Ints(limbs, peak if len(limbs) == 1 else None)

    def __len__(self) -> int:
        return len(self.limbs[0])

    def __getitem__(self, rows: Index | Mask | slice) -> Ints:
        if len(self.limbs) > 1:
            return Ints([limb[rows] for limb in self.limbs]).narrowed()
        # A part finds its own peak, unless the whole's is too small to cost it anything.
        is_small = self._peak is not None and self._peak <= _DIGIT
        return Ints([self.limbs[0][rows]], self._peak if is_small else None)

    def blocks(self) -> Iterator[Ints]:
        return (self[at : at + BLOCK_ROWS] for at in range(0, len(self), BLOCK_ROWS))

    def __repr__(self) -> str:
        return f"Ints({self[:8].to_list()}, rows={len(self)})"

    def to_list(self) -> list[int]:
        values: list[int] = self.limbs[-1].tolist()
        for limb in self.limbs[-2::-1]:
            digits = limb.tolist()
            values = [(high << DIGIT_BITS) + low for high, low in zip(values, digits, strict=True)]
        return values

    @property
    def array(self) -> Array:
        """The plain array of a column that is known to fit an int64, such as sizes or indexes."""
        limbs = self.narrowed().limbs
        if len(limbs) == 1:
            return limbs[0]
        # Sizes from 2^62 up, which only the insurance fund can reach. NumPy refuses any more.
        return np.array(self.to_list(), np.int64)

    @property
    def peak(self) -> int:
        """No value of the last limb is larger in size."""
        if self._peak is None:
            top = self.limbs[-1]
            self._peak = max(int(top.max()), -int(top.min())) if len(top) else 0
        return self._peak

    @property
    def bound(self) -> int:
        """No value is larger in size."""
        return ((self.peak + 1) << DIGIT_BITS * (len(self.limbs) - 1)) - 1

    def exceeds(self, limit: int) -> bool:
        return self.bound > limit and bool((abs(self) - Ints.full(len(self), limit)).positive.any())

    def widened(self, width: int) -> list[Array]:
        limbs = list(self.limbs)
        while len(limbs) < width:
            limbs[-1:] = [limbs[-1] & _DIGIT, limbs[-1] >> DIGIT_BITS]
        return limbs

    def narrowed(self) -> Ints:
        """The same values on as few limbs as hold them."""
        column = self
        while len(column.limbs) > 1 and (column.peak + 1) << DIGIT_BITS < _LIMB_BOUND:
            *rest, low, high = column.limbs
            joined = high << DIGIT_BITS
            joined += low
            # Where the high limb held only signs, the values may be far below this bound.
            peak = (column.peak + 1) << DIGIT_BITS if column.peak > 1 else None
            column = Ints([*rest, joined], peak)
        return column

    def digits(self) -> list[Array]:
        """Limbs that are each at most 2^29 in size, the last included."""
        return self.widened(len(self.limbs) + max(0, self.peak.bit_length() - 1) // DIGIT_BITS)

    @property
    def negative(self) -> Mask:
        return self.limbs[-1] < 0

    @property
    def nonzero(self) -> Mask:
        found: Mask = self.limbs[0] != 0
        for limb in self.limbs[1:]:
            found |= limb != 0
        return found

    @property
    def positive(self) -> Mask:
        return self.limbs[0] > 0 if len(self.limbs) == 1 else self.nonzero & ~self.negative

    def __add__(self, other: Ints) -> Ints:
        return self._combine(other, np.add)

    def __sub__(self, other: Ints) -> Ints:
        return self._combine(other, np.subtract)

    def __neg__(self) -> Ints:
        return Ints.full(len(self)) - self

    def __abs__(self) -> Ints:
        if len(self.limbs) == 1:
            return Ints([np.abs(self.limbs[0])], self._peak)
        return self.negated_where(self.negative)

    def __mul__(self, other: Ints) -> Ints:
        if (bound := self.bound * other.bound) < _LIMB_BOUND and self._is_narrow_with(other):
            return Ints([self.limbs[0] * other.limbs[0]], bound)
        return Ints.from_list(list(map(mul, self.to_list(), other.to_list())))

    def divide(self, divisors: Ints, mode: Round) -> Ints:
        """Each value over its own divisor, which is positive, rounded exactly."""
        if not self._is_narrow_with(divisors):
            pairs = self.to_list(), divisors.to_list()
            return Ints.from_list(list(map(rounding.divide, *pairs, repeat(mode))))
        if mode is Round.HALF_AWAY:
            return abs(self).divide(divisors, Round.HALF_UP).negated_where(self.negative)
        below: Any = divisors.limbs[0]
        return Ints([(self.limbs[0] + rounding.offset(below, mode)) // below])

    def _is_narrow_with(self, other: Ints) -> bool:
        return len(self.limbs) == len(other.limbs) == 1

    def _combine(self, other: Ints, operation: np.ufunc) -> Ints:
        if other._peak == 0 and len(other.limbs) == 1:
            return self
        width = max(len(self.limbs), len(other.limbs))
        pairs = zip(self.widened(width), other.widened(width), strict=True)
        limbs = [operation(left, right) for left, right in pairs]
        if width == 1 and self.peak + other.peak < _LIMB_BOUND:
            return Ints(limbs, self.peak + other.peak)
        return _carried(limbs)

    def negated_where(self, mask: Mask) -> Ints:
        sign = 1 - 2 * mask.view(np.int8)
        limbs = [limb * sign for limb in self.limbs]
        return Ints(limbs, self._peak) if len(limbs) == 1 else _carried(limbs)

    def only(self, mask: Mask) -> Ints:
        """Zero outside the mask."""
        return Ints([limb * mask for limb in self.limbs], self._peak).narrowed()

    def at_least_zero(self) -> Ints:
        negative = self.negative
        return self.only(~negative) if negative.any() else self

    def minimum(self, other: Ints) -> Ints:
        return self - (self - other).at_least_zero()

    def replaced(self, rows: Index, values: Ints) -> Ints:
        width = max(len(self.limbs), len(values.limbs))
        limbs = [limb.copy() for limb in self.widened(width)]
        for limb, new in zip(limbs, values.widened(width), strict=True):
            limb[rows] = new
        return Ints(limbs).narrowed()

    def _summable(self, rows: int) -> list[Array]:
        """Limbs whose sum over any so many of the rows cannot wrap."""
        return self.limbs if self.peak * rows < _LIMB_BOUND else self.digits()

    def sum(self) -> int:
        if self._peak == 0 and len(self.limbs) == 1:
            return 0
        if len(self) > BLOCK_ROWS and self.peak * len(self) >= _LIMB_BOUND:
            return sum(block.sum() for block in self.blocks())
        limbs = self._summable(len(self))
        return sum(int(limb.sum()) << DIGIT_BITS * i for i, limb in enumerate(limbs))

    def running_sum(self) -> Ints:
        return _carried([np.cumsum(limb) for limb in self._summable(len(self))])

    def sum_by(self, groups: Index, group_count: int, largest_group: int = 0) -> Ints:
        """Row i of the result is the sum of the rows whose group is i.

        A bound on the rows in one group, if known, lets more columns be summed on one limb.
        """
        rows = largest_group or len(self)
        is_plain = len(self.limbs) == 1 and self.peak * rows < _LIMB_BOUND
        parts = [self] if is_plain else self.blocks()
        return Ints.sum_parts_by(parts, groups, group_count, rows)

    @staticmethod
    def sum_parts_by(
        parts: Iterable[Ints], groups: Index, group_count: int, largest_group: int
    ) -> Ints:
        """`sum_by` for a column that comes in parts. One huge value slows only its own part."""
        totals, start = [np.zeros(group_count, np.int64)], 0
        for part in parts:
            limbs, stop = part._summable(largest_group), start + len(part)
            totals += [np.zeros(group_count, np.int64) for _ in limbs[len(totals) :]]
            for total, limb in zip(totals, limbs, strict=False):
                np.add.at(total, groups[start:stop], limb)
            start = stop
        assert start == len(groups)
        return _carried(totals)

    def scale(self, ratio: Fraction, mode: Round) -> Ints:
        """Each value times the ratio, rounded exactly."""
        numerator, denominator = ratio.numerator, ratio.denominator
        if len(self) < _FEW_ROWS or len(self.limbs) >= _MAX_PRODUCTS - 2:
            return Ints.from_list([rounding.scale(value, ratio, mode) for value in self.to_list()])
        if len(self) > BLOCK_ROWS:
            # Each block picks its own method, so one huge value slows only its neighbours.
            return Ints.concat([block.scale(ratio, mode) for block in self.blocks()])
        if mode is Round.HALF_AWAY and denominator > 1:
            size = abs(self).scale(abs(ratio), Round.HALF_UP)
            return size.negated_where(~self.negative if numerator < 0 else self.negative)
        addend = rounding.offset(denominator, mode)
        reach = (self.bound + 1) * abs(numerator) + denominator
        if len(self.limbs) == 1 and reach < _LIMB_BOUND:
            product = self.limbs[0] * numerator
            if denominator > 1:
                product += addend
                product //= denominator
            return Ints([product], reach // denominator)
        return _floor_ratio(self, numerator, addend, denominator)


def _fitted(limbs: list[Array]) -> Ints:
    column = Ints(limbs)
    if column.peak >= _LIMB_BOUND:
        return Ints(column.widened(len(limbs) + 1))
    return column.narrowed()


def _carried(limbs: list[Array]) -> Ints:
    """Bring fresh limbs, which it overwrites, back to the column's form."""
    for i in range(len(limbs) - 1):
        limbs[i + 1] += limbs[i] >> DIGIT_BITS
        limbs[i] &= _DIGIT
    return _fitted(limbs)


def _floor_ratio(x: Ints, numerator: int, addend: int, denominator: int) -> Ints:
    """floor((x * numerator + addend) / denominator), by one long multiplication and a shift.

    Write y = x + bound, which is never negative. Scale the slope and the intercept of the line in
    y by 2^shift and round both up. The scaled line is then too high by less than
    (y + 1) / 2^shift, and the shift is chosen to keep that within 1 / denominator. The true value
    is a multiple of 1 / denominator, so the error never carries it across an integer: the floor is
    exact on every row, ties included.
    """
    bound = x.bound
    needed_bits = ((2 * bound + 1) * (denominator - 1)).bit_length()
    dropped = rounding.divide(needed_bits, DIGIT_BITS, Round.UP)
    shift = dropped * DIGIT_BITS
    slope = rounding.divide(numerator << shift, denominator, Round.UP)
    intercept = rounding.divide((addend - bound * numerator) << shift, denominator, Round.UP)
    intercept += bound * slope

    x_digits, slope_digits, intercept_digits = x.digits(), _digits(slope), _digits(intercept)
    places = max(len(x_digits) + len(slope_digits) - 1, len(intercept_digits), dropped + 1)
    total, product = np.zeros(len(x), np.int64), np.empty(len(x), np.int64)
    kept = []
    for place in range(places):
        if place > dropped:
            kept.append(total & _DIGIT)
        total >>= DIGIT_BITS
        if place < len(intercept_digits) and intercept_digits[place]:
            total += intercept_digits[place]
        for i, x_digit in enumerate(x_digits):
            if 0 <= place - i < len(slope_digits) and slope_digits[place - i]:
                total += np.multiply(x_digit, slope_digits[place - i], out=product)
    return _fitted([*kept, total])


def _digits(value: int) -> list[int]:
    """A number's digits, lowest first, each with the number's sign."""
    sign, size = (-1, -value) if value < 0 else (1, value)
    return [sign * (size >> at & _DIGIT) for at in range(0, size.bit_length(), DIGIT_BITS)]


def scale_runs(column: Ints, stops: Sequence[int], ratios: Sequence[Fraction], mode: Round) -> Ints:
    """Scale consecutive runs of rows, each by its own ratio. Run i ends before row stops[i]."""
    runs = zip([0, *stops], stops, ratios, strict=False)
    if len(column) >= _FEW_ROWS * len(stops) // 4:
        return Ints.concat([column[start:stop].scale(ratio, mode) for start, stop, ratio in runs])
    values = column.to_list()
    return Ints.from_list(
        [
            rounding.scale(value, by, mode)
            for start, stop, by in runs
            for value in values[start:stop]
        ]
    )
