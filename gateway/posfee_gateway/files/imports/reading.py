"""A file's rows with each cell in the form that the API takes."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

from posfee_gateway.files.imports import cells
from posfee_gateway.files.imports.cells import DecimalMark
from posfee_gateway.files.imports.columns import Cell, Columns, simplified
from posfee_gateway.files.imports.decoding import reads_alike_in_any_code_page
from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.sources import Exact, Row, open_source

_NUMERIC = (Cell.WHOLE, Cell.NUMBER, Cell.RATE)
_TOTALS = {"total", "totals", "grandtotal", "subtotal", "sum"}


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a file. The rest is worked out from it."""

    encoding: str = ""
    decimal: DecimalMark | None = None
    ignored_columns: Sequence[str] = ()


class Reader(ExitStack):
    def __init__(self, path: Path, columns: Columns, dialect: Dialect, most_rows: int) -> None:
        super().__init__()
        self.problems = Problems(path)
        self._path, self._columns, self._dialect = path, columns, dialect
        self._most_rows = most_rows

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            file: IO[bytes] = cleanup.enter_context(self._path.open("rb"))
            if not file.seekable():
                pipe, file = file, cleanup.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, file)
            self._file, self._size = file, file.seek(0, 2)
            file.seek(0)
            encoding, ignored = self._dialect.encoding, self._dialect.ignored_columns
            self.source = open_source(file, self._columns, encoding, ignored, self.problems)
            self._mark = self._dialect.decimal or self._evident_mark()
            self.push(cleanup.pop_all())
        return self

    @property
    def fraction_read(self) -> float:
        return self._file.tell() / self._size

    def rows(self) -> Iterator[Row]:
        """The rows that can be read, without their empty cells. The rest become problems."""
        count = 0
        for count, (row, texts) in enumerate(self.source.rows(self.problems), 1):
            if count > self._most_rows:
                raise self.problems.fatal(f"has more than {self._most_rows:,} rows; split it")
            values, sound = {}, True
            for name, kind in self._columns.all.items():
                try:
                    if text := texts.get(name):
                        values[name] = self._value(text, kind)
                except ValueError as error:
                    self.problems.add(row, name, str(error))
                    sound = False
            if sound:
                yield row, values
        if not count:
            self.problems.raise_any()
            raise self.problems.fatal("has a header and no rows")
        if self.source.from_spreadsheet and _TOTALS.intersection(map(simplified, texts.values())):
            raise self.problems.fatal("looks like a row of totals: remove it", row)

    def _value(self, text: str, kind: Cell) -> str:
        source = self.source
        if source.from_spreadsheet:
            text = cells.without_spreadsheet_marks(text)
        if kind is Cell.WORD:
            return text
        if kind is Cell.ID:
            if source.code_page_unknown and not reads_alike_in_any_code_page(text):
                raise ValueError(
                    f"{text!r} is not UTF-8, and depends on the code page; "
                    "name it, as in --encoding cp1252"
                )
            return cells.read_id(text)
        mark = self._mark or (None if "," in text else source.usual_mark)
        mark = DecimalMark.POINT if isinstance(text, Exact) else mark
        number = cells.read_number(text, mark, is_rate=kind is Cell.RATE)
        if kind is Cell.WHOLE and "." in number:
            raise ValueError(f"{text!r} is not a whole number")
        return number

    def _evident_mark(self) -> DecimalMark | None:
        """That of the first number that can be read only one way, such as 12,5 or 1,234.50."""
        if not self.source.from_spreadsheet:
            return None
        numeric = [name for name, kind in self._columns.all.items() if kind in _NUMERIC]
        with closing(self.source.rows(None)) as rows:
            for _, texts in rows:
                for text in (texts.get(name, "") for name in numeric):
                    if ("," in text or "." in text) and len(fit := cells.marks_that_fit(text)) == 1:
                        return fit[0]
        return None
