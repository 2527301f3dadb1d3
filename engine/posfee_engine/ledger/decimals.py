"""Decimal text to exact numbers and back. No float and no decimal context takes part."""

import re
from fractions import Fraction

from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.limits import MAX_NUMBER_CHARACTERS, MAX_UNITS, RATE_PLACES
from posfee_engine.ledger.rounding import Round, scale

_DECIMAL = re.compile(r"([+-]?)([0-9]*)(?:\.([0-9]*))?(?:[eE]([+-]?[0-9]+))?")
# No exponent, no leading zero, and short enough to be within the limits of any price or amount.
_PLAIN = re.compile(r"-?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]{1,18})?")
_MAX_EXPONENT = 2 * MAX_NUMBER_CHARACTERS


def parse_decimal(text: str, field: str, places: int) -> Fraction:
    """Read a number such as -1.25 or 1e-12 that needs at most `places` decimal places."""
    if not text:
        raise Invalid(field, "is required")
    if len(text) > MAX_NUMBER_CHARACTERS:
        raise Invalid(field, f"is longer than {MAX_NUMBER_CHARACTERS} characters")
    match = _DECIMAL.fullmatch(text)
    if not match or not (match[2] or match[3]):
        raise Invalid(field, f"{text!r} is not a decimal number such as 12.5")
    decimals = match[3] or ""
    exponent = int(match[4] or 0) - len(decimals)
    # Checked before the power is taken: 10**999999 is slow to build.
    if abs(exponent) > _MAX_EXPONENT:
        raise Invalid(field, f"the exponent of {text} is out of range")
    digits = int(match[1] + match[2] + decimals)
    value = Fraction(digits * 10**exponent) if exponent >= 0 else Fraction(digits, 10**-exponent)
    if 10**places % value.denominator:
        raise Invalid(field, f"{text} has more than {places} decimal places")
    if abs(value.numerator) > MAX_UNITS * value.denominator:
        raise Invalid(field, f"{text} is larger than 10^38")
    return value


def trimmed_if_plain(text: str) -> str:
    """What `format_decimal` gives for a number such as 12.50, or "" if it needs `parse_decimal`."""
    if not _PLAIN.fullmatch(text):
        return ""
    trimmed = text.rstrip("0").removesuffix(".") if "." in text else text
    return "0" if trimmed == "-0" else trimmed


def read_formatted(text: str) -> Fraction:
    """The number that `format_decimal` wrote."""
    whole, _, decimals = text.partition(".")
    return Fraction(int(whole + decimals), 10 ** len(decimals))


def format_units(units: int, places: int) -> str:
    """1400 at two places is "14.00"."""
    if not places:
        return str(units)
    if units < 0:
        return "-" + format_units(-units, places)
    digits = str(units).rjust(places + 1, "0")
    return f"{digits[:-places]}.{digits[-places:]}"


def format_trimmed(units: int, places: int) -> str:
    """1450 at two places is "14.5"."""
    text = format_units(units, places)
    return text.rstrip("0").rstrip(".") if places else text


def format_decimal(value: Fraction | None, places: int = RATE_PLACES) -> str:
    """A price or a rate with no trailing zeros, or "" for None."""
    if value is None:
        return ""
    return format_trimmed(scale(10**places, value, Round.HALF_AWAY), places)
