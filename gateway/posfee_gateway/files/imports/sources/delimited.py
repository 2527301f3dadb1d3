"""CSV, and text with another separator."""

import csv
from collections.abc import Iterator, Sequence
from itertools import accumulate, islice

from posfee_gateway.files.imports.columns import Chunk
from posfee_gateway.files.imports.decoding import Text
from posfee_gateway.files.imports.header import Header
from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.sources import base

_SEPARATORS = ",;\t|"
# So that a chunk of very long lines is no larger than this many characters.
_CHUNK_CHARACTERS = 1 << 20


class Delimited(base.Sheet):
    def __init__(self, text: Text, header: Header, problems: Problems) -> None:
        """The line that names the columns settles the separator too."""
        super().__init__(header, problems)
        self._text, self.code_page_unknown = text, text.code_page_unknown
        candidates = [
            (row, next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            for row, line in enumerate(islice(text.lines(), base.MAX_TITLE_ROWS + 1), 1)
            for separator in _SEPARATORS
        ]
        self._separator = _SEPARATORS[self._choose_header(candidates) % len(_SEPARATORS)]
        if self._separator != ",":
            self.usual_mark = None

    def chunks(self, problems: Problems | None) -> Iterator[Chunk]:
        # Empty cells may trail on every row. On only one, its values have shifted.
        usual = 0
        for rows, lines in self._split_lines():
            if set(map(len, lines)) == {usual}:
                columns = _columns(lines)
                no_blank_row = any(map(all, columns))
                if no_blank_row and not any(map(any, columns[self._width :])):
                    yield self._chunk(rows, columns)
                    continue
            fitting = {}
            for row, cells in zip(rows, lines, strict=True):
                if any(map(str.strip, cells)):
                    fits = len(cells) >= self._width and not "".join(cells[self._width :]).strip()
                    if fits and len(cells) == (usual := usual or len(cells)):
                        fitting[row] = cells
                    elif problems:
                        problems.add(row, "", self._misfit(len(cells), usual or self._width))
            if fitting:
                yield self._chunk(list(fitting), _columns(list(fitting.values())))

    def _split_lines(self) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
        """Some rows' cells, and the line on which each row starts."""
        source = islice(self._text.lines(), self._header_row, None)
        reader = csv.reader(source, delimiter=self._separator, skipinitialspace=True, strict=True)
        most_rows = max(1, min(base.CHUNK_ROWS, _CHUNK_CHARACTERS // (16 * self._width)))
        while True:
            first, lines = self._header_row + reader.line_num + 1, list[list[str]]()
            try:
                lines.extend(islice(reader, most_rows))
            except csv.Error as error:
                cause = f"has a quote out of place ({error})"
                raise self._problems.fatal(cause, _starts(first, lines)[-1]) from None
            if not lines:
                return
            if self._header_row + reader.line_num + 1 == first + len(lines):
                yield range(first, first + len(lines)), lines
            else:
                yield _starts(first, lines)[:-1], lines

    def _misfit(self, cells: int, width: int) -> str:
        hint = f"; put quotes around a value that holds {self._separator!r}" * (cells > width)
        return f"has {cells} cells, and should have {width}{hint}"


def _columns(lines: list[list[str]]) -> list[list[str]]:
    return [list(map(str.strip, column)) for column in zip(*lines, strict=True)]


def _starts(first: int, lines: list[list[str]]) -> list[int]:
    """The line of each row and of the next, where a quoted cell may hold line ends."""
    return list(accumulate(("".join(cells).count("\n") + 1 for cells in lines), initial=first))
