"""A file's rows with each cell in the form that the API takes.

A column of plain cells is passed after one look at all of it. Any other is read cell by cell.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Self, TypeAlias

from posfee_gateway.files.imports import cells, sides, totals
from posfee_gateway.files.imports.cells import DecimalMark, Exact
from posfee_gateway.files.imports.columns import NUMBERS, Cell, Chunk, Columns
from posfee_gateway.files.imports.decoding import reads_alike_in_any_code_page
from posfee_gateway.files.imports.header import Dialect as Dialect
from posfee_gateway.files.imports.header import Header
from posfee_gateway.files.imports.kinds import KINDS
from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.sources import open_source
from posfee_gateway.files.imports.unpacking import unpacked

# Gives the asset that each row's money is in, or "" where the row does not tell.
Currencies: TypeAlias = Callable[[Chunk], list[str]]
# A memo is one line, and a cell may have several.
_LINE_BREAKS = re.compile(r"[\t\r\n]+")


class Reader(ExitStack):
    def __init__(
        self,
        path: Path,
        columns: Columns,
        dialect: Dialect,
        most_rows: int,
        past_limit: str = "split it",
        currencies: Currencies = lambda chunk: chunk["asset_id"],
    ) -> None:
        super().__init__()
        self.problems = Problems(path)
        self.unread_columns: dict[str, None] = {}
        self.total_rows: list[int] = []
        self._path, self._columns, self._dialect = path, columns, dialect
        self._most_rows, self._past_limit, self._currencies = most_rows, past_limit, currencies
        others = {name: kind.columns for name, kind in KINDS.items() if kind.columns is not columns}
        self._header = Header(columns, dialect, self.problems, others)

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            self._content = cleanup.enter_context(unpacked(self._path, self.problems))
            self.source = open_source(self._content, self._header, self._dialect, self.problems)
            self.push(cleanup.pop_all())
        return self

    @property
    def fraction_read(self) -> float:
        return self._content.last_position / self._content.size

    def chunks(self) -> Iterator[Chunk]:
        """The rows that can be read. The rest become problems."""
        count = 0
        for chunk in filter(len, map(self._without_totals, self.source.chunks(self.problems))):
            count += len(chunk)
            if count > self._most_rows:
                cause = f"has more than {self._most_rows:,} rows; {self._past_limit}"
                raise self.problems.fatal(cause)
            self.unread_columns |= dict.fromkeys(chunk.unread)
            if len(chunk := self._read(chunk)):
                sides.refuse_unread_signs(chunk, self._columns.summed, self._header, self.problems)
                yield chunk
        if not count:
            self.problems.raise_any()
            raise self.problems.fatal("has a header and no rows")
        self._header.require_renamed_found()

    def rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        """The same one at a time, each with its number and without its empty cells."""
        for chunk in self.chunks():
            columns = {name: chunk[name] for name in self._columns.all}
            for at, row in enumerate(chunk.rows):
                yield row, {name: texts[at] for name, texts in columns.items() if texts[at]}

    def _read(self, chunk: Chunk) -> Chunk:
        for name, value in self._dialect.constants.items():
            chunk.cells[name] = [Exact(value)] * len(chunk)
        sides.refuse_plus_on_short(chunk, self.problems)
        read, bad_rows = Chunk(chunk.rows, {}, chunk.unread), set()
        for name, kind in self._columns.all.items():
            if (texts := chunk.cells.get(name)) is None:
                continue
            if (plain := self._plain_column(texts, kind)) is not None:
                read.cells[name] = plain
                continue
            values = []
            assets = self._currencies(read) if kind is Cell.MONEY else [""] * len(texts)
            for row, text, asset_id in zip(chunk.rows, texts, assets, strict=True):
                try:
                    values.append(self._value(text, kind, asset_id) if text else "")
                except ValueError as error:
                    self.problems.add(row, name, str(error))
                    bad_rows.add(row)
                    values.append("")
            read.cells[name] = values
        return read.without(bad_rows)

    def _plain_column(self, texts: list[str], kind: Cell) -> list[str] | None:
        joined = "".join(texts)
        if kind not in NUMBERS:
            is_marked = self.source.from_spreadsheet and cells.may_have_spreadsheet_marks(joined)
            return texts if joined.isascii() and joined.isprintable() and not is_marked else None
        if "." in joined and (kind is Cell.WHOLE or self._mark_for("") is not DecimalMark.POINT):
            return None
        return cells.plain_numbers(texts)

    def _value(self, text: str, kind: Cell, asset_id: str) -> str:
        is_typed = not isinstance(text, Exact)
        if self.source.from_spreadsheet and is_typed:
            text = text if kind is Cell.TEXT else cells.require_value(text)
            text = cells.without_spreadsheet_marks(text)
        if kind in NUMBERS:
            number, currency = cells.narrowed(text), ""
            if kind is Cell.MONEY:
                number, currency = cells.split_currency(number)
            if currency and not cells.stands_for(currency, asset_id):
                in_row = f"the row is in {asset_id}" if asset_id else "the row does not say so"
                raise ValueError(f"{text!r} is in {currency}, but {in_row}; write the bare number")
            return self._number(number, kind, is_typed)
        if self.source.code_page_unknown and is_typed and not reads_alike_in_any_code_page(text):
            raise ValueError(
                f"{text!r} is not UTF-8, and depends on the code page; "
                "name it, as in --encoding cp1252"
            )
        text = cells.read_id(text)
        if kind is Cell.TEXT:
            return _LINE_BREAKS.sub(" ", text)
        return cells.composed(text) if kind is Cell.ID else text

    def _number(self, text: str, kind: Cell, is_typed: bool) -> str:
        mark = self._mark_for(text) if is_typed and cells.has_mark(text) else DecimalMark.POINT
        number = cells.read_number(text, mark, is_rate=kind is Cell.RATE)
        if kind is Cell.WHOLE and "." in number:
            raise ValueError(f"{text!r} is not a whole number")
        return number

    def _mark_for(self, text: str) -> DecimalMark | None:
        settled = self._dialect.decimal or self._evident_mark
        return settled or (None if "," in text else self.source.usual_mark)

    @cached_property
    def _evident_mark(self) -> DecimalMark | None:
        """That of the first number that can be read only one way, such as 12,5 or 1,234.50."""
        if not self.source.from_spreadsheet:
            return None
        numeric = [name for name, kind in self._columns.all.items() if kind in NUMBERS]
        for chunk in self.source.chunks(None):
            columns = [chunk[name] for name in numeric]
            if not any(map(cells.may_show_mark, columns)):
                continue
            for text in (text for row in zip(*columns, strict=True) for text in row):
                is_typed_with_mark = not isinstance(text, Exact) and cells.has_mark(text)
                if is_typed_with_mark and len(fit := cells.marks_that_fit(text)) == 1:
                    return fit[0]
        return None

    def _without_totals(self, chunk: Chunk) -> Chunk:
        if not (self.source.from_spreadsheet and totals.may_hold_totals(chunk, self._columns)):
            return chunk
        found = self._totals.keys() & chunk.rows
        for row in sorted(found):
            if objection := self._totals[row]:
                self.problems.add(row, "", objection)
            self.total_rows.append(row)
        return chunk.without(found)

    @cached_property
    def _totals(self) -> dict[int, str]:
        def number(name: str, text: str) -> Decimal | None:
            bare = cells.split_currency(cells.narrowed(text))[0]
            kind, is_typed = self._columns.all[name], not isinstance(text, Exact)
            try:
                return Decimal(self._number(cells.without_spreadsheet_marks(bare), kind, is_typed))
            except ValueError:
                return None

        return totals.find_totals(self.source.chunks(None), self._columns, number)
