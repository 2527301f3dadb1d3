"""What every format gives the reader, and what those with a row of titles share."""

from collections.abc import Iterable, Iterator, Sequence

from posfee_gateway.files.imports.cells import DecimalMark
from posfee_gateway.files.imports.columns import Chunk
from posfee_gateway.files.imports.header import Header
from posfee_gateway.files.imports.problems import Problems

MAX_TITLE_ROWS = 50
CHUNK_ROWS = 2_000


class Source:
    # Whether people and spreadsheets write it, so that numbers may be spelled in any way.
    from_spreadsheet = False
    code_page_unknown = False
    # What a lone 1.234 has, if the format settles that.
    usual_mark: DecimalMark | None = DecimalMark.POINT

    def __init__(self, header: Header, problems: Problems) -> None:
        self._header, self._problems = header, problems
        self.warnings = header.warnings

    def chunks(self, problems: Problems | None) -> Iterator[Chunk]:
        """From the start, with no space around a cell and no blank row.

        A row that cannot be split into cells is skipped, and noted if `problems` is given.
        """
        raise NotImplementedError


class Sheet(Source):
    """A grid whose header is the first row that names the columns."""

    from_spreadsheet = True

    def _choose_header(self, candidates: Sequence[tuple[int, Sequence[str]]]) -> int:
        """Takes row numbers with their titles, and returns the place of the header among them."""
        header = self._header
        missing = [len(header.missing_from(titles)) for _, titles in candidates]
        if min(missing):
            row, titles = min(
                candidates,
                key=lambda each: (
                    len(header.missing_from(each[1])) - len(header.suggestions(each[1]))
                ),
            )
            raise header.lacking(titles, row)
        place = missing.index(0)
        self._header_row, titles = candidates[place]
        header.settle(titles)
        header.refuse_doubtful(titles, self._header_row)
        self._width = max(at for at, title in enumerate(titles, 1) if title.strip())
        self._titles = _distinct(titles[: self._width])
        given = [
            title.strip() or self._titles[at] for at, title in enumerate(titles[: self._width])
        ]
        self._names = header.match(given, self._header_row)
        return place

    def _chunk(self, rows: Sequence[int], columns: Iterable[list[str]]) -> Chunk:
        chunk = Chunk(rows, {})
        for title, name, cells in zip(self._titles, self._names, columns, strict=False):
            if name:
                chunk.cells[name] = cells
            elif any(cells) or not isinstance(title, _Untitled):
                chunk.unread[str(title)] = cells
        return chunk


class _Untitled(str):
    pass


def _distinct(titles: Sequence[str]) -> list[str]:
    """A column with no title, or with that of an earlier one, goes by its place."""
    found: dict[str, None] = {}
    for place, title in enumerate(map(str.strip, titles), 1):
        if not title:
            title = _Untitled(f"column {place}")
        found[f"{title} ({place})" if title in found else title] = None
    return list(found)
