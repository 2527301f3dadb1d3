"""Division that says how it rounds. All of it is on integers; denominators are positive."""

from enum import StrEnum
from fractions import Fraction


class Round(StrEnum):
    DOWN = "down"  # toward minus infinity
    UP = "up"  # toward plus infinity
    HALF_UP = "half_up"  # floor(x + 1/2)
    HALF_AWAY = "half_away"  # to the nearest, ties away from zero, so -x rounds to -round(x)


def offset(denominator: int, mode: Round) -> int:
    """What to add to a numerator so that floor division rounds this way.

    For HALF_AWAY it holds for numerators that are not negative.
    """
    if mode is Round.DOWN:
        return 0
    return denominator - 1 if mode is Round.UP else denominator // 2


def round_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def round_half_away(numerator: int, denominator: int) -> int:
    size = (abs(numerator) + denominator // 2) // denominator
    return -size if numerator < 0 else size


def divide(numerator: int, denominator: int, mode: Round) -> int:
    if mode is Round.HALF_AWAY:
        return round_half_away(numerator, denominator)
    return (numerator + offset(denominator, mode)) // denominator


def scale(amount: int, ratio: Fraction, mode: Round) -> int:
    return divide(amount * ratio.numerator, ratio.denominator, mode)


def to_places(value: Fraction, places: int, mode: Round) -> Fraction:
    return Fraction(scale(10**places, value, mode), 10**places)
