"""Tables: named columns of equal length, each exact integers or text. Entries are made of them."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from posfee_engine.ledger.ints import Index, Ints

Column: TypeAlias = Ints | list[str]

# Up to this many rows, a loop over Python's integers beats the fixed cost of NumPy's calls.
FEW_ROWS = 16


class Table:
    __slots__ = ("columns",)

    def __init__(self, **columns: Column) -> None:
        self.columns = columns

    @staticmethod
    def from_lists(columns: dict[str, Sequence[Any]]) -> "Table":
        return Table(**{name: _column(values) for name, values in columns.items()})

    @staticmethod
    def from_rows(names: Sequence[str], rows: Sequence[tuple[Any, ...]]) -> "Table":
        return Table.from_lists(dict(zip(names, zip(*rows, strict=True), strict=True)))

    def to_lists(self) -> dict[str, Sequence[Any]]:
        return {
            name: column.to_list() if isinstance(column, Ints) else column
            for name, column in self.columns.items()
        }

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, name: str) -> Ints:
        """A column of integers. One that the table leaves out is all zeros."""
        column = self.columns.get(name)
        if column is None:
            return Ints.full(len(self))
        assert isinstance(column, Ints), name
        return column

    def rows(self, *names: str) -> Iterator[tuple[int, ...]]:
        """Some columns of integers, a row at a time."""
        return zip(*[self[name].to_list() for name in names], strict=True)

    def text(self, name: str) -> list[str]:
        """A column of text. One that the table leaves out is all empty."""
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
