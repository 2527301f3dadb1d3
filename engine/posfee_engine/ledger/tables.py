"""Tables: named columns of equal length, each exact integers or text. Entries are made of them."""

from collections.abc import Iterator, Sequence
from operator import index
from typing import Any, TypeAlias

from posfee_engine.ledger.ints import Index, Ints

Column: TypeAlias = Ints | list[str]

# Up to this many rows, a loop over Python's integers beats the fixed cost of NumPy's calls.
FEW_ROWS = 16


class Table:
    """A few rows that came as lists stay so until someone asks for a whole column of integers.

    So a small write that is read by `rows`, `first`, `text` and `to_lists` never meets NumPy.
    """

    __slots__ = ("_columns", "_lists")

    def __init__(self, **columns: Column) -> None:
        self._columns = columns
        self._lists: dict[str, Sequence[Any]] | None = None

    @property
    def columns(self) -> dict[str, Column]:
        if (lists := self._lists) is not None:
            self._columns = {name: _column(values) for name, values in lists.items()}
            self._lists = None
        return self._columns

    @staticmethod
    def from_lists(columns: dict[str, Sequence[Any]]) -> "Table":
        """It keeps the lists, so they must not change afterwards."""
        if len(next(iter(columns.values()), ())) > FEW_ROWS:
            return Table(**{name: _column(values) for name, values in columns.items()})
        table = Table()
        table._lists = lists = dict(columns)
        for name, values in columns.items():
            # A flag or an enum's member is stored as its number.
            if values and type(values[0]) is not int and not isinstance(values[0], str):
                lists[name] = list(map(index, values))
        return table

    @staticmethod
    def from_rows(names: Sequence[str], rows: Sequence[tuple[Any, ...]]) -> "Table":
        return Table.from_lists(dict(zip(names, zip(*rows, strict=True), strict=True)))

    def to_lists(self) -> dict[str, Sequence[Any]]:
        if (lists := self._lists) is not None:
            return lists
        return {
            name: column.to_list() if isinstance(column, Ints) else column
            for name, column in self.columns.items()
        }

    def __len__(self) -> int:
        for column in (self._lists or self._columns).values():
            return len(column)
        return 0

    def __getitem__(self, name: str) -> Ints:
        """A column of integers. One that the table leaves out is all zeros."""
        column = self.columns.get(name)
        if column is None:
            return Ints.full(len(self))
        assert isinstance(column, Ints), name
        return column

    def rows(self, *names: str) -> Iterator[tuple[int, ...]]:
        """Some columns of integers, a row at a time."""
        if lists := self._lists:
            return zip(*[lists.get(name) or [0] * len(self) for name in names], strict=True)
        return zip(*[self[name].to_list() for name in names], strict=True)

    def first(self, name: str) -> int:
        """The first row's value in a column of indexes."""
        lists = self._lists
        return int(lists[name][0] if lists else self[name].array.item(0))

    def exceeds(self, limit: int) -> bool:
        """Whether any integer is larger in size than a limit that any one limb is within."""
        if lists := self._lists:
            for values in lists.values():
                if values and type(values[0]) is int:
                    for value in values:
                        if abs(value) > limit:
                            return True
            return False
        # Only a wider column takes a pass.
        return any(
            isinstance(column, Ints) and len(column.limbs) > 1 and column.exceeds(limit)
            for column in self._columns.values()
        )

    def text(self, name: str) -> list[str]:
        """A column of text. One that the table leaves out is all empty."""
        if (lists := self._lists) and name in lists:
            return list(lists[name])
        column = self.columns.get(name)
        if column is None:
            return [""] * len(self)
        assert isinstance(column, list), name
        return column

    def slice(self, start: int, stop: int) -> "Table":
        return Table(**{name: column[start:stop] for name, column in self.columns.items()})

    def take(self, rows: Index) -> "Table":
        return Table(
            **{
                name: column[rows] if isinstance(column, Ints) else [column[i] for i in rows]
                for name, column in self.columns.items()
            }
        )


def _column(values: Sequence[Any]) -> Column:
    return list(values) if values and isinstance(values[0], str) else Ints.from_list(values)
