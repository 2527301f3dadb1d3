"""How long records stay in Redis. Light to import, since settings and the CLI use it."""

import re
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from posfee_engine.ledger.errors import Invalid

_DURATION = re.compile(r"([0-9]{1,9})(ms|[smhd])")
_UNITS = {"ms": "milliseconds", "s": "seconds", "m": "minutes", "h": "hours", "d": "days"}
_LONGEST = timedelta(days=36_500)


@dataclass(frozen=True)
class Retention:
    """A record leaves Redis once it is past either limit. With neither, only a command moves it."""

    # Each ledger has a folder of its own in here.
    directory: Path | None = None
    keep_for: timedelta | None = None
    keep_records: int | None = None


def parse_duration(text: str, field: str) -> timedelta:
    found = _DURATION.fullmatch(text.strip())
    duration = timedelta(**{_UNITS[found[2]]: int(found[1])}) if found else None
    if not duration or duration > _LONGEST:
        problem = f"is not a duration from 1ms to {_LONGEST.days}d, such as 30s, 15m, 8h or 30d"
        raise Invalid(field, f"{text[:40]!r} {problem}")
    return duration
