"""Rows of totals, which a spreadsheet has under its rows. They are checked, and never imported."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal, localcontext

from posfee_gateway.files.imports.cells import UNROUNDED, narrowed
from posfee_gateway.files.imports.columns import IDS, NUMBERS, Chunk, Columns
from posfee_gateway.files.imports.sides import says_short

_WORDS = (
    "(?:grand ?|sub-? ?)?totals?|sum|summe|gesamt|totaal|totale|итого|всего|合计|合計|总计|합계"
)
# Such as "Total:", "Total USD" or "Total (3 rows)", but not "Total Energies".
_LABEL = re.compile(rf"\W*(?i:{_WORDS})(?: (?P<of>[A-Z]{{3,5}})| ?\(.*\))?\W*")


def may_hold_totals(chunk: Chunk, columns: Columns) -> bool:
    """A quick look, which is false for nearly every chunk."""
    ids = _id_cells(chunk, columns)
    if ids and not any(map(all, ids)):
        return True
    return any(map(_has_label, ids))


def _has_label(cells: list[str]) -> bool:
    text = "\n".join(cells).lower()
    if text.isascii() and not any(word in text for word in ("total", "sum", "gesamt", "totaal")):
        return False
    return any(map(_LABEL.fullmatch, map(narrowed, cells)))


def find_totals(
    chunks: Iterable[Chunk], columns: Columns, number: Callable[[str, str], Decimal | None]
) -> dict[int, str]:
    """Each row of totals, with what is wrong with it or "". `number` reads a column's cell.

    A row in the middle is taken for one only if its sum is right, as an account may be called
    "total". Among the last rows, one whose sum is wrong is a fault.
    """
    summed = [columns.summed] if columns.summed else _number_columns(columns)
    whole, part = _Sums(), _Sums()
    # The rows that look like totals since the last that does not, with what is wrong with each.
    last_rows: dict[int, str] = {}
    subtotals: dict[int, str] = {}
    with localcontext(UNROUNDED):
        for chunk in chunks:
            ids = zip(*_id_cells(chunk, columns), strict=True)
            sides, groups = chunk["side"], chunk[columns.summed_by]
            cells = {name: chunk[name] for name in summed}
            for at, (row, texts) in enumerate(zip(chunk.rows, ids, strict=False)):
                figures = {name: number(name, cells[name][at]) for name in summed}
                label = next(filter(None, map(_LABEL.fullmatch, map(narrowed, texts))), None)
                if label or not any(texts):
                    in_row = "" if _LABEL.fullmatch(groups[at]) else groups[at]
                    group = ((label and label["of"]) or in_row).casefold()
                    last_rows[row] = whole.objection(figures, group)
                    if not last_rows[row] or not part.objection(figures, group):
                        subtotals[row] = "is a total among the rows: remove it"
                        part = _Sums()
                        continue
                    if not label:
                        last_rows[row] = f"has no ID, so it {last_rows[row]}"
                else:
                    last_rows.clear()
                    whole.add(figures, groups[at].casefold(), says_short(sides[at]))
                    part.add(figures, groups[at].casefold(), says_short(sides[at]))
    return subtotals | last_rows


class _Sums:
    """By column and group, and under "" for all groups."""

    def __init__(self) -> None:
        self._as_written: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
        self._net: dict[tuple[str, str], Decimal] = defaultdict(Decimal)

    def add(self, figures: dict[str, Decimal | None], group: str, is_short: bool) -> None:
        for name, figure in figures.items():
            if figure is not None:
                for key in {(name, group), (name, "")}:
                    self._as_written[key] += figure
                    self._net[key] += -abs(figure) if is_short else figure

    def objection(self, figures: dict[str, Decimal | None], group: str) -> str:
        given = {name: figure for name, figure in figures.items() if figure is not None}
        if not given or not self._as_written:
            return "looks like a row of totals, and has no sum to check: remove it"
        for name, figure in given.items():
            added = self._as_written[name, group]
            if figure not in (added, self._net[name, group]):
                return (
                    f"looks like a row of totals, but has {figure:f} where the rows above "
                    f"add up to {added:f} in {name}; mend the file, or remove the row"
                )
        return ""


def _id_cells(chunk: Chunk, columns: Columns) -> list[list[str]]:
    return [cells for name, cells in chunk.cells.items() if columns.all[name] in IDS]


def _number_columns(columns: Columns) -> list[str]:
    return [name for name, kind in columns.all.items() if kind in NUMBERS]
