"""Numbers and times as people type them, read exactly."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import typer

from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.limits import MAX_NUMBER_CHARACTERS
from posfee_engine.maintenance import policy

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


def parse_duration(text: str) -> timedelta:
    try:
        return policy.parse_duration(text, "")
    except Invalid as error:
        raise typer.BadParameter(str(error).removeprefix(": ")) from None


def parse_time(text: str) -> datetime:
    """ISO 8601. A time with no offset is UTC."""
    try:
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise typer.BadParameter(f"{text!r} is not a time such as 2026-01-05T08:00Z") from None


def _matched(pattern: str, text: str, expected: str) -> re.Match[str]:
    if len(text) > MAX_NUMBER_CHARACTERS:
        raise typer.BadParameter(f"is longer than {MAX_NUMBER_CHARACTERS} characters")
    if match := re.fullmatch(pattern, text.strip().lower()):
        return match
    raise typer.BadParameter(f"{text!r} is not {expected}")
