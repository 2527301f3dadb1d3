"""The columns of an exported table. Until it is written, every cell is text."""

from collections.abc import Mapping
from datetime import UTC, datetime
from enum import Enum, auto
from typing import TypeAlias


class Type(Enum):
    TEXT = auto()
    DECIMAL = auto()
    # A number that no Parquet decimal is sure to hold, such as a rate of 36 places.
    DIGITS = auto()
    INTEGER = auto()
    FLAG = auto()
    TIME = auto()


Schema: TypeAlias = Mapping[str, Type]
# A column that a row leaves out is empty. Times are ISO 8601, and flags "true" or "false".
Row: TypeAlias = dict[str, str]


def time_text(time: datetime) -> str:
    """Of fixed width, so that texts compare as times do."""
    return time.astimezone(UTC).replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"
