"""Which records to export."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Selection:
    after_sequence: int = 0
    # From the first, up to but not including the second.
    since: datetime | None = None
    until: datetime | None = None
    round_id: str = ""
    account_id: str = ""
    instrument_id: str = ""
    kinds: Collection[str] = ()
