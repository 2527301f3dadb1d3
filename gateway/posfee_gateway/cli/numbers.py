"""Numbers and times as people type them, read exactly."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import TypeVar

import typer

from posfee_engine.ledger.errors import Invalid
from posfee_engine.maintenance import policy
from posfee_gateway.client import numbers

_T = TypeVar("_T")


def _for_typer(parse: Callable[[str], _T]) -> Callable[[str], _T]:
    def parsed(text: str) -> _T:
        try:
            return parse(text)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return parsed


parse_number = _for_typer(numbers.parse_number)
parse_rate = _for_typer(numbers.parse_rate)
parse_whole = _for_typer(numbers.parse_whole)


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
