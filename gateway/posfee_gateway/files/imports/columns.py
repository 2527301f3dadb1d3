"""The columns that a kind of file has, and how a header's names are matched to them."""

import difflib
import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto


class Cell(Enum):
    ID = auto()
    WORD = auto()
    WHOLE = auto()
    NUMBER = auto()
    # A number that may be written as 0.01% or 1bp.
    RATE = auto()


# Ignoring one of these could turn a short into a long, or a withdrawal into a deposit.
_MEANINGFUL = {
    *("side", "direction", "sign", "type", "kind", "action", "operation", "status", "state"),
    *("long", "short", "debit", "credit", "deposit", "withdrawal", "drcr", "longshort", "buysell"),
    *("unit", "units", "currency", "multiplier", "scale"),
}
_FOR_PEOPLE = {"name", "description", "note", "notes", "comment", "comments", "remark", "remarks"}


@functools.lru_cache(1024)
def simplified(name: str) -> str:
    """`Account ID`, `accountId` and `account_id` are one name."""
    return "".join(filter(str.isalnum, name.casefold()))


@dataclass(frozen=True)
class Columns:
    required: dict[str, Cell]
    optional: dict[str, Cell]

    @functools.cached_property
    def all(self) -> dict[str, Cell]:
        return self.required | self.optional

    @functools.cached_property
    def _by_simplified(self) -> dict[str, str]:
        return {simplified(name): name for name in self.all}

    def named(self, title: str) -> str:
        """The column that a header's title names, or ""."""
        name = self._by_simplified.get(simplified(title), "")
        # "Rate (%)" would be read a hundred times too large.
        return "" if "%" in title else name

    def missing_from(self, titles: Sequence[str]) -> list[str]:
        found = set(map(self.named, titles))
        return [name for name in self.required if name not in found]

    def objection_to(self, title: str, ignored: Collection[str]) -> str:
        """Why a column that is none of these cannot just be left out, or ""."""
        plain = simplified(title)
        if plain in _FOR_PEOPLE or plain in map(simplified, ignored):
            return ""
        advice = f"rename it, or pass --ignore-column {title!r}"
        if close := difflib.get_close_matches(plain, self._by_simplified, 1, 0.8):
            return f"is not a column, though {self._by_simplified[close[0]]} is: {advice}"
        if self.optional:
            return f"is none of {', '.join(self.all)}: {advice}"
        if plain in _MEANINGFUL or plain.endswith(("side", "type", "direction")):
            return f"would not be read, and may change what a row means: {advice}"
        return ""
