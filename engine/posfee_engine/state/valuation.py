"""Valuing columns of positions with no lock held, by the rules of ledger/margin.py."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.ints import Array, Ints, Mask, scale_runs
from posfee_engine.ledger.limits import PRICE_PLACES
from posfee_engine.ledger.rounding import Round

# Long division keeps remainders of up to twice the divisor in an int64.
_NARROW_BOUND = 1 << 61
_HALF_PLACES = 10 ** (PRICE_PLACES // 2)


@dataclass(frozen=True)
class Marked:
    """An instrument with the mark that it had at some sequence."""

    instrument: Instrument
    mark: Fraction | None

    @cached_property
    def contract_value(self) -> Fraction:
        return self.instrument.contract_value(self.mark) if self.mark else Fraction(0)


@dataclass(frozen=True)
class Runs:
    """Positions in runs by instrument. The run of marked[i] ends before stops[i]."""

    marked: list[Marked]
    stops: list[int]
    sizes: Ints
    costs: Ints

    def unrealized_pnl(self) -> Ints:
        return self._values - self.costs

    def initial_margins(self) -> Ints:
        return self._margins([each.instrument.risk.initial_margin_rate for each in self.marked])

    def maintenance_margins(self) -> Ints:
        return self._margins([each.instrument.risk.maintenance_margin_rate for each in self.marked])

    def entry_prices(self) -> Ints:
        """What `Instrument.implied_price` gives for each row."""
        units = [each.instrument.contract_units for each in self.marked]
        sizes = self._scaled(abs(self.sizes), [Fraction(each.numerator) for each in units])
        costs = self._scaled(abs(self.costs), [Fraction(each.denominator) for each in units])
        return _quotients(self._if_inverse(sizes, costs), self._if_inverse(costs, sizes))

    @cached_property
    def _values(self) -> Ints:
        ratios = [each.contract_value for each in self.marked]
        values = self._scaled(self.sizes, ratios, Round.HALF_AWAY)
        unmarked = [each.mark is None for each in self.marked]
        return values + self.costs.only(self._where(unmarked)) if any(unmarked) else values

    @cached_property
    def _margin_base(self) -> Ints:
        return abs(self._if_inverse(self.costs, self._values))

    def _margins(self, rates: list[Fraction]) -> Ints:
        return self._scaled(self._margin_base, rates, Round.UP)

    def _scaled(self, column: Ints, ratios: list[Fraction], mode: Round = Round.DOWN) -> Ints:
        if ratios and ratios.count(ratios[0]) == len(ratios):
            return column if ratios[0] == 1 else column.scale(ratios[0], mode)
        return scale_runs(column, self.stops, ratios, mode)

    def _if_inverse(self, then: Ints, otherwise: Ints) -> Ints:
        inverse = [each.instrument.inverse for each in self.marked]
        if all(inverse) or not any(inverse):
            return then if all(inverse) else otherwise
        return otherwise + (then - otherwise).only(self._where(inverse))

    def _where(self, flags: list[bool]) -> Mask:
        return np.repeat(flags, np.diff([0, *self.stops]))


def _quotients(dividends: Ints, divisors: Ints) -> Ints:
    """To 18 places with ties going up, and zero where the divisor is. Neither may be negative."""
    if dividends.exceeds(_NARROW_BOUND) or divisors.exceeds(_NARROW_BOUND):
        twice = 2 * 10**PRICE_PLACES
        pairs = zip(dividends.to_list(), divisors.to_list(), strict=True)
        return Ints.from_list([by and (top * twice + by) // (2 * by) for top, by in pairs])
    divisor = np.maximum(divisors.array, 1)
    whole, rest = np.divmod(dividends.array * divisors.nonzero, divisor)
    high, rest = _next_places(rest, divisor)
    low, rest = _next_places(rest, divisor)
    places = Ints([high * _HALF_PLACES + low + (2 * rest >= divisor)], 10**PRICE_PLACES)
    return Ints.of(whole).scale(Fraction(10**PRICE_PLACES), Round.DOWN) + places


def _next_places(rest: Array, divisor: Array) -> tuple[Array, Array]:
    """divmod(rest * 10^9, divisor), though that product may not fit.

    A float guesses the quotient to within one. The guess's true remainder fits an int64, so
    arithmetic that wraps finds it exactly, and it shows which way to correct the guess.
    """
    guess = (rest / divisor * _HALF_PLACES).astype(np.int64)
    rest = rest * _HALF_PLACES - guess * divisor
    error = (rest >= divisor).view(np.int8) - (rest < 0).view(np.int8)
    return guess + error, rest - error * divisor
