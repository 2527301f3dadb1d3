"""Numbers as people type them, read exactly. Each raises ValueError, in words for that person."""

import re
from decimal import Decimal

MAX_NUMBER_CHARACTERS = 100

_NUMBER = r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,2})?)"
_PLACES = {"": 0, "%": 2, "bp": 4, "bps": 4}


def parse_number(text: str) -> Decimal:
    match = _matched(_NUMBER, text, "a number such as 1250.5, with no thousands separator")
    return Decimal(match[1])


def parse_rate(text: str) -> Decimal:
    """0.0001, 0.01% and 1bp are the same rate."""
    match = _matched(_NUMBER + " ?(%|bps?|)", text, "a rate such as 0.0001, 0.01% or 1bp")
    # Built from its digits, because dividing would round to the decimal context's precision.
    sign, digits, exponent = Decimal(match[1]).as_tuple()
    return Decimal((sign, digits, int(exponent) - _PLACES[match[2]]))


def parse_whole(text: str) -> int:
    return int(_matched("[+-]?[0-9]+", text, "a whole number")[0])


def _matched(pattern: str, text: str, expected: str) -> re.Match[str]:
    if len(text) > MAX_NUMBER_CHARACTERS:
        raise ValueError(f"is longer than {MAX_NUMBER_CHARACTERS} characters")
    if match := re.fullmatch(pattern, text.strip().lower()):
        return match
    raise ValueError(f"{text!r} is not {expected}")
