"""Columns of exact ratios: the prices of a batch, or one rate for each of its rows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from posfee_engine.ledger.ints import Index, Ints, Mask
from posfee_engine.ledger.limits import PRICE_PLACES
from posfee_engine.ledger.rounding import Round


class Ratios(NamedTuple):
    numerators: Ints
    # Each is above zero.
    denominators: Ints

    @staticmethod
    def of(values: Iterable[Fraction]) -> Ratios:
        return Ratios.of_pairs(map(Fraction.as_integer_ratio, values))

    @staticmethod
    def of_pairs(pairs: Iterable[tuple[int, int]]) -> Ratios:
        numerators, denominators = zip(*pairs, strict=True)
        return Ratios(Ints.from_list(numerators), Ints.from_list(denominators))

    @staticmethod
    def read(texts: Sequence[str]) -> Ratios:
        """Numbers of at most 18 places, as `format_decimal` writes them."""
        digits = [int(text.replace(".", "")) for text in texts]
        places = np.array([len(text.partition(".")[2]) for text in texts], np.int64)
        return Ratios(Ints.from_list(digits), Ints.of(10**places))

    def take(self, rows: Index) -> Ratios:
        return Ratios(self.numerators[rows], self.denominators[rows])

    def times(self, other: Ratios | Ints) -> Ratios:
        if isinstance(other, Ints):
            return Ratios(self.numerators * other, self.denominators)
        return Ratios(self.numerators * other.numerators, self.denominators * other.denominators)

    def inverted_where(self, mask: Mask) -> Ratios:
        """The rows of the mask must be above zero."""
        swap = (self.denominators - self.numerators).only(mask)
        return Ratios(self.numerators + swap, self.denominators - swap)

    def rounded(self, mode: Round) -> Ints:
        return self.numerators.divide(self.denominators, mode)

    def exceeds(self, other: Ratios) -> Mask:
        return (
            self.numerators * other.denominators - other.numerators * self.denominators
        ).positive

    def as_price_column(self) -> Ints:
        """Times 10^18, for a column that `read` made."""
        # By way of the largest denominator, which keeps the product row by row on one limb.
        largest = int(self.denominators.array.max())
        digits = self.numerators * Ints.of(largest // self.denominators.array)
        return digits.scale(Fraction(10**PRICE_PLACES, largest), Round.DOWN)
