"""An .xlsx workbook, as its cells show."""

from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import islice
from typing import Any

from posfee_gateway.files.imports.cells import Exact
from posfee_gateway.files.imports.columns import IDS, Chunk
from posfee_gateway.files.imports.header import Header
from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.sources import base
from posfee_gateway.files.imports.sources.workbook_xml import Package
from posfee_gateway.files.imports.unpacking import Content

# A spreadsheet shows this many digits of a number, and what lies past them is noise.
_SHOWN_DIGITS = 15


class Workbook(base.Sheet):
    # A number that was typed as text could be in any country's notation.
    usual_mark = None

    def __init__(self, content: Content, wanted: str, header: Header, problems: Problems) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        super().__init__(header, problems)
        package = Package(content, problems)
        if wanted and wanted not in package.sheets:
            raise problems.fatal(f"has no sheet {wanted!r}; it has {_listed(package.sheets)}")
        names = [wanted] if wanted else package.visible_sheets
        # Surveyed first, as that refuses a sheet that is too large to load.
        surveys = {name: package.survey(name) for name in names}
        try:
            book = CalamineWorkbook.from_filelike(content.open())
            grids = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in names
            }
        except CalamineError as error:
            raise problems.fatal(f"is not a whole workbook ({error})") from None
        name = self._choose_sheet({name: _top_of(grid) for name, grid in grids.items() if grid})
        self._grid, self._survey = grids[name], surveys[name]
        self._choose_header(_top_of(self._grid))
        if others := [each for each in names if each != name and grids[each]]:
            self.warnings.append(f"only the sheet {name!r} was read, and not {_listed(others)}")
        if self._survey.hidden_rows:
            self.warnings.append(f"hidden rows were read too ({self._survey.hidden_rows:,})")

    def _choose_sheet(self, tops: dict[str, list[tuple[int, list[str]]]]) -> str:
        if not tops:
            raise self._problems.fatal("is empty")
        missing = {
            name: min(len(self._header.missing_from(titles)) for _, titles in top)
            for name, top in tops.items()
        }
        if len(fitting := [name for name, count in missing.items() if not count]) > 1:
            cause = f"has several sheets that fit: {_listed(fitting)}; pass --sheet with one"
            raise self._problems.fatal(cause)
        return min(missing, key=missing.__getitem__)

    def chunks(self, problems: Problems | None) -> Iterator[Chunk]:
        lines = islice(enumerate(self._grid, 1), self._header_row, None)
        while found := list(islice(lines, base.CHUNK_ROWS)):
            kept = {}
            for row, values in found:
                cells = list(map(_shown, values))
                fault = self._mend(row, values, cells)
                if fault and problems:
                    problems.add(row, *fault)
                if not fault and any(cells[: self._width]):
                    kept[row] = cells
            if kept:
                yield self._chunk(list(kept), map(list, zip(*kept.values(), strict=True)))

    def _mend(self, row: int, values: list[Any], cells: list[str]) -> tuple[str, str] | None:
        """Give IDs the zeros that their format shows. Returns a column and what is wrong there."""
        if any(cells[self._width :]):
            return "", "has a value to the right of the last title"
        for place, (name, value) in enumerate(zip(self._names, values, strict=False)):
            if not name:
                continue
            if cause := self._survey.faults.get((row, place)):
                return name, cause
            if isinstance(value, date | time | timedelta):
                return (
                    name,
                    f"has become a date or a time, {value}; format it as text and retype it",
                )
            if type(value) in (int, float) and abs(value) >= 10**_SHOWN_DIGITS:
                return name, (
                    f"is a number of more than {_SHOWN_DIGITS} digits, of which a spreadsheet "
                    "loses the last; format it as text and retype it"
                )
            if self._header.columns.all[name] in IDS:
                cells[place] = cells[place].zfill(self._survey.padded.get((row, place), 0))
        return None


def _top_of(grid: list[list[Any]]) -> list[tuple[int, list[str]]]:
    top = enumerate(grid[: base.MAX_TITLE_ROWS + 1], 1)
    return [(row, list(map(_shown, values))) for row, values in top]


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return Exact(f"{Decimal(f'{value:.{_SHOWN_DIGITS}g}'):f}")
    return str(value).strip()


def _listed(names: Sequence[str] | dict[str, str]) -> str:
    return ", ".join(map(repr, names))
