"""Reading a request's fields. Whatever is wrong with one, the error names it."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from fractions import Fraction
from typing import Any, TypeVar

from posfee_engine.ledger.checks import checked_account_id, checked_id, checked_price
from posfee_engine.ledger.decimals import parse_decimal
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.limits import (
    FRACTION_PLACES,
    MAX_ASSET_DECIMALS,
    MAX_BATCH_ROWS,
    MAX_MEMO_BYTES,
    MAX_SIZE,
    RATE_PLACES,
)

Choice = TypeVar("Choice", bound=StrEnum)


def enum_prefix(enum: Any) -> str:
    """What all the names in an enum's descriptor start with, such as "FEE_MODE_"."""
    zero: str = enum.values_by_number[0].name
    return zero.removesuffix("UNSPECIFIED")


class Fields:
    def __init__(self, message: Any, path: str = "") -> None:
        self.message = message
        self._path = path

    def invalid(self, name: str, problem: str) -> Invalid:
        return Invalid(self._path + name, problem)

    def has(self, name: str) -> bool:
        """Whether a message field is set, or any other field is not empty."""
        if self.message.DESCRIPTOR.fields_by_name[name].has_presence:
            return bool(self.message.HasField(name))
        return bool(getattr(self.message, name))

    def child(self, name: str) -> "Fields":
        return Fields(getattr(self.message, name), f"{self._path}{name}.")

    def repeated(self, name: str, most: int = MAX_BATCH_ROWS, least: int = 1) -> Sequence[Any]:
        rows: Sequence[Any] = getattr(self.message, name)
        if not least <= len(rows) <= most:
            raise self.invalid(name, f"needs {least} to {most:,} items, and has {len(rows):,}")
        return rows

    def rows(self, name: str, most: int = MAX_BATCH_ROWS, least: int = 1) -> Iterator["Fields"]:
        rows = enumerate(self.repeated(name, most, least))
        return (Fields(row, f"{self._path}{name}[{at}].") for at, row in rows)

    def id(self, name: str, *, optional: bool = False) -> str:
        return checked_id(getattr(self.message, name), self._path + name, optional=optional)

    def account_id(self, name: str = "account_id", *, optional: bool = False) -> str:
        return checked_account_id(getattr(self.message, name), self._path + name, optional=optional)

    def memo(self, name: str = "memo") -> str:
        """One line of text, which may be empty."""
        text: str = getattr(self.message, name).strip(" ")
        return checked_id(text, self._path + name, optional=True, most_bytes=MAX_MEMO_BYTES)

    def time(self, name: str) -> datetime | None:
        if not self.has(name):
            return None
        try:
            time: datetime = getattr(self.message, name).ToDatetime(UTC)
        except (ValueError, OverflowError):
            raise self.invalid(name, "is not a time from the year 1 to 9999") from None
        return time

    def duration(self, name: str, most: timedelta) -> timedelta | None:
        """Above zero, if it is set."""
        if not self.has(name):
            return None
        given = getattr(self.message, name)
        microseconds = given.seconds * 1_000_000 + given.nanos // 1_000
        if not 0 < microseconds <= most // timedelta(microseconds=1):
            longest = f"{most.days} days" if most.days > 1 else f"{most.total_seconds():,.0f} s"
            raise self.invalid(name, f"must be from 1 microsecond to {longest}")
        return timedelta(microseconds=microseconds)

    def integer(self, name: str, least: int, most: int = MAX_SIZE) -> int:
        value: int = getattr(self.message, name)
        if not least <= value <= most:
            raise self.invalid(name, f"must be from {least:,} to {most:,}, and is {value:,}")
        return value

    def rate(self, name: str) -> Fraction:
        return self._decimal(name, RATE_PLACES)

    def amount(self, name: str) -> Fraction:
        """Of either sign. The rule holds it to its asset's decimals."""
        return self._decimal(name, MAX_ASSET_DECIMALS)

    def not_negative(self, name: str, most: int | None = None) -> Fraction:
        value = self._decimal(name, FRACTION_PLACES)
        if value.numerator < 0:
            raise self.invalid(name, "must not be negative")
        if most is not None and value.numerator > most * value.denominator:
            raise self.invalid(name, f"must be at most {most:,}")
        return value

    def positive(self, name: str, most: int | None = None) -> Fraction:
        value = self.not_negative(name, most)
        if not value:
            raise self.invalid(name, "must be above zero")
        return value

    def price(self, name: str) -> Fraction:
        return checked_price(getattr(self.message, name), self._path + name)

    def optional_price(self, name: str) -> Fraction | None:
        return self.price(name) if self.has(name) else None

    def fraction(self, name: str, default: Fraction | None = None, most: int = 1) -> Fraction:
        """From zero up. It is required unless it has a default."""
        return self.not_negative(name, most) if default is None or self.has(name) else default

    def optional_not_negative(self, name: str, most: int | None = None) -> Fraction | None:
        return self.not_negative(name, most) if self.has(name) else None

    def choice(self, name: str, kind: type[Choice], default: Choice | None = None) -> Choice:
        """An enum. It is required unless it has a default."""
        number = getattr(self.message, name)
        if not number and default:
            return default
        enum = self.message.DESCRIPTOR.fields_by_name[name].enum_type
        if not number or number not in enum.values_by_number:
            known = ", ".join(value.name for value in enum.values[1:])
            raise self.invalid(name, f"must be one of {known}")
        return kind(enum.values_by_number[number].name.removeprefix(enum_prefix(enum)))

    def _decimal(self, name: str, places: int) -> Fraction:
        return parse_decimal(getattr(self.message, name), self._path + name, places)
