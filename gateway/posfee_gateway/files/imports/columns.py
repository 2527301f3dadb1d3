"""The columns that a kind of file has, and a run of its rows."""

import functools
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import compress
from typing import Any


class Cell(Enum):
    ID = auto()
    # An ID whose accents are left as written, as the ledger may hold either spelling.
    ACCOUNT = auto()
    WORD = auto()
    TEXT = auto()
    WHOLE = auto()
    # A count of contracts, or with --sizes a quantity of the underlying.
    SIZE = auto()
    NUMBER = auto()
    # A number that may carry its currency, as in $5.
    MONEY = auto()
    # A number that may be written as 0.01% or 1bp.
    RATE = auto()


IDS = (Cell.ID, Cell.ACCOUNT)
NUMBERS = (Cell.WHOLE, Cell.SIZE, Cell.NUMBER, Cell.MONEY, Cell.RATE)


@functools.lru_cache(1024)
def simplified(name: str) -> str:
    """`Account ID`, `accountId` and `account_id` are one name."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


@dataclass(frozen=True)
class Columns:
    required: dict[str, Cell]
    optional: dict[str, Cell] = field(default_factory=dict)
    # Further titles that are read with no --column, in simplified form.
    aliases: Mapping[str, str] = field(default_factory=dict)
    # Those that are read only when an option names their title.
    on_request: tuple[str, ...] = ()
    # Whether any unknown column is refused, since it may be a misspelling of an optional one.
    closed: bool = False
    # The column that a row of totals adds up, and the one that it may be narrowed by.
    summed: str = ""
    summed_by: str = ""

    @functools.cached_property
    def all(self) -> dict[str, Cell]:
        return self.required | self.optional

    @functools.cached_property
    def _by_title(self) -> dict[str, str]:
        own = {simplified(name): name for name in self.all if name not in self.on_request}
        return {**self.aliases, **own}

    def named(self, title: str) -> str:
        """The column that a header's title names, or ""."""
        # "Rate (%)" would be read a hundred times too large.
        return "" if "%" in title else self._by_title.get(simplified(title), "")


@dataclass
class Chunk:
    """Some rows, as columns of equal length."""

    # Where each is in the file.
    rows: Sequence[int]
    cells: dict[str, list[Any]]
    # The cells of the file's other columns, by title.
    unread: dict[str, list[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> list[Any]:
        """A column that the file lacks is empty throughout."""
        return self.cells.get(name) or [""] * len(self)

    def only(self, wanted: Iterable[object]) -> "Chunk":
        """The rows for which `wanted` has a true value."""
        keep = list(wanted)
        return Chunk(
            list(compress(self.rows, keep)),
            {name: list(compress(cells, keep)) for name, cells in self.cells.items()},
            {title: list(compress(cells, keep)) for title, cells in self.unread.items()},
        )

    def without(self, rows: set[int]) -> "Chunk":
        return self.only(row not in rows for row in self.rows) if rows else self
