"""CSV, TSV, JSON Lines and Parquet as rows of text. The content decides which, not the name."""

import csv
import json
from collections.abc import Collection, Generator, Sequence
from decimal import Decimal
from itertools import islice
from typing import IO, Any, TypeAlias

from posfee_gateway.files.imports.cells import DecimalMark
from posfee_gateway.files.imports.columns import Cell, Columns
from posfee_gateway.files.imports.decoding import UNKNOWN_CODE_PAGE, encoding_of, lines_of
from posfee_gateway.files.imports.problems import Problems

# A row's number, and its cells by column.
Row: TypeAlias = tuple[int, dict[str, str]]
Rows: TypeAlias = Generator[Row, None, None]

MAX_TITLE_ROWS = 50
_SEPARATORS = ",;\t|"


class Exact(str):
    """A value that the file holds as a number, so that it has no notation to doubt."""


class Source:
    # Whether people and spreadsheets write it, so that numbers may be spelled in any way.
    from_spreadsheet = False
    code_page_unknown = False
    # What a lone 1.234 has, if the format settles that.
    usual_mark: DecimalMark | None = DecimalMark.POINT

    def __init__(
        self, file: IO[bytes], columns: Columns, ignored: Collection[str], problems: Problems
    ) -> None:
        self._file, self._columns, self._ignored, self._problems = file, columns, ignored, problems
        self.unread_columns: list[str] = []

    def rows(self, problems: Problems | None) -> Rows:
        """From the start. One that cannot be split into cells is skipped, and noted if asked."""
        raise NotImplementedError

    def _match(self, titles: Sequence[str], row: int) -> list[str]:
        """For each title, its column or "" if it is left out."""
        names = [self._columns.named(title) for title in titles]
        for title, name in zip(titles, names, strict=True):
            if name and names.count(name) > 1:
                raise self._problems.fatal("appears twice", row, name)
            if not name and title.strip() and title not in self.unread_columns:
                if objection := self._columns.objection_to(title, self._ignored):
                    raise self._problems.fatal(objection, row, title)
                self.unread_columns.append(title)
        return names

    def _lacking(self, titles: Sequence[str], row: int) -> Exception:
        missing, required = self._columns.missing_from(titles), ", ".join(self._columns.required)
        if len(missing) == len(self._columns.required):
            return self._problems.fatal(f"has no header that names the columns {required}")
        found = ", ".join(repr(title) for title in titles[:20])
        return self._problems.fatal(f"the header lacks {', '.join(missing)}; it has {found}", row)


def open_source(
    file: IO[bytes], columns: Columns, encoding: str, ignored: Collection[str], problems: Problems
) -> Source:
    shared = file, columns, ignored, problems
    if file.read(4) == b"PAR1":
        return _Parquet(*shared)
    chosen = encoding_of(file, encoding, problems)
    top = list(islice(lines_of(file, chosen, problems), MAX_TITLE_ROWS + 1))
    first = next(filter(None, map(str.strip, lines_of(file, chosen, problems))), "")
    if not first:
        raise problems.fatal("is empty")
    if first == "{" or first[:1] + first[1:].lstrip()[:1] in ("[", "[{"):
        raise problems.fatal("is one JSON document; write JSON Lines, with one object on each line")
    is_json = first.startswith("{") or any(line.startswith('{"') for line in top)
    source = _JsonLines(*shared) if is_json else _Delimited(*shared, top=top)
    source.encoding, source.code_page_unknown = chosen, chosen == UNKNOWN_CODE_PAGE and not encoding
    return source


class _Delimited(Source):
    from_spreadsheet = True
    encoding: str

    def __init__(self, *shared: Any, top: list[str]) -> None:
        """The header is the first line that names the columns, which settles the separator too."""
        super().__init__(*shared)
        candidates = (
            (row, separator, next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            for row, line in enumerate(top, 1)
            for separator in _SEPARATORS
        )
        self._header_row, self._separator, self._titles = min(
            candidates, key=lambda each: (len(self._columns.missing_from(each[2])), each[0])
        )
        if self._columns.missing_from(self._titles):
            raise self._lacking(self._titles, self._header_row)
        self._names = self._match(self._titles, self._header_row)
        if self._separator != ",":
            self.usual_mark = None

    def rows(self, problems: Problems | None) -> Rows:
        lines = islice(lines_of(self._file, self.encoding, self._problems), self._header_row, None)
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=True)
        places = [(place, name) for place, name in enumerate(self._names) if name]
        titled = [place for place, title in enumerate(self._titles) if title.strip()]
        width, row, usual = titled[-1] + 1, self._header_row + 1, 0
        try:
            for cells in reader:
                cells = [cell.strip() for cell in cells]
                if any(cells):
                    # Empty cells may trail on every row. On only one, its values have shifted.
                    fits = len(cells) >= width and not any(cells[width:])
                    if fits and len(cells) == (usual := usual or len(cells)):
                        yield row, {name: cells[place] for place, name in places}
                    elif problems:
                        problems.add(row, "", self._misfit(len(cells), usual or width))
                row = self._header_row + reader.line_num + 1
        except csv.Error as error:
            raise self._problems.fatal(f"has a quote out of place ({error})", row) from None

    def _misfit(self, cells: int, width: int) -> str:
        hint = f"; put quotes around a value that holds {self._separator!r}" * (cells > width)
        return f"has {cells} cells, and should have {width}{hint}"


class _JsonLines(Source):
    encoding: str

    def rows(self, problems: Problems | None) -> Rows:
        # Numbers stay text, so no float is ever made. Pairs show a key that comes twice.
        decode = json.JSONDecoder(
            parse_float=Exact, parse_int=str, parse_constant=str, object_pairs_hook=tuple
        ).decode
        titles: Sequence[str] = ()
        names: list[str] = []
        for row, line in enumerate(lines_of(self._file, self.encoding, self._problems), 1):
            if not line.strip():
                continue
            try:
                pairs = decode(line)
                if not isinstance(pairs, tuple):
                    raise ValueError("it holds something else")
            except (ValueError, RecursionError) as error:
                if problems:
                    problems.add(row, "", f"is not one JSON object: {getattr(error, 'msg', error)}")
                continue
            if titles != (titles := [title for title, _ in pairs]):
                names = self._match(titles, row)
            cells = {name: value for name, (_, value) in zip(names, pairs, strict=True) if name}
            odd = [name for name, value in cells.items() if not isinstance(value, str | None)]
            if not odd:
                yield row, {name: _text(value) for name, value in cells.items()}
            elif problems:
                problems.add(row, odd[0], "must be a string or a number")


class _Parquet(Source):
    def rows(self, problems: Problems | None) -> Rows:
        import pyarrow as pa  # Only here, as it is slow to load.
        import pyarrow.parquet as pq

        try:
            file = pq.ParquetFile(self._file, page_checksum_verification=True, buffer_size=1 << 20)
            titles = file.schema_arrow.names
            if self._columns.missing_from(titles):
                raise self._lacking(titles, 0)
            names = {
                t: name for t, name in zip(titles, self._match(titles, 0), strict=True) if name
            }
            row = 0
            for batch in file.iter_batches(10_000, columns=list(names), use_threads=False):
                texts = [self._texts(batch[title], name) for title, name in names.items()]
                for cells in zip(*texts, strict=True):
                    row += 1
                    if any(cells):
                        yield row, dict(zip(names.values(), cells, strict=True))
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise self._problems.fatal(f"is not a whole Parquet file ({error})") from None

    def _texts(self, array: Any, name: str) -> list[str]:
        values = array.to_pylist()
        exact = (str, int) if self._columns.all[name] is Cell.ID else (str, int, Decimal)
        if not all(value is None or type(value) in exact for value in values):
            kinds = "string" if self._columns.all[name] is Cell.ID else "decimal or string"
            cause = f"is of type {array.type}, which cannot be read exactly; write it as {kinds}"
            raise self._problems.fatal(cause, column=name)
        return [_text(value) for value in values]


def _text(value: object) -> str:
    if isinstance(value, Exact | Decimal):
        return Exact(value)
    return "" if value is None else str(value).strip()
