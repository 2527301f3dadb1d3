"""What python-calamine does not tell of a workbook: its size, errors, and zeros added by a format.

It reads a cell that shows #REF! as an empty one, and one that shows 00417 as 417.
"""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from xml.etree import ElementTree
from xml.parsers import expat

from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.unpacking import Content

# A workbook is held whole. Its cells are counted from A1 to the last row and column in use.
MAX_WORKBOOK_BYTES = 512 << 20
MAX_WORKBOOK_CELLS = 20_000_000

_NOT_A_WORKBOOK = (
    "is a ZIP archive and no whole .xlsx workbook: unpack it, or save the sheet as CSV"
)
_ZEROS = re.compile(r"0{2,}")
_DIGITS = "0123456789"


@dataclass
class Survey:
    """Cells go by their row, from 1, and their column, from 0."""

    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    # How many digits a cell's format fills with zeros.
    padded: dict[tuple[int, int], int] = field(default_factory=dict)
    hidden_rows: int = 0


class Package:
    def __init__(self, content: Content, problems: Problems) -> None:
        self._problems, self._cells_left = problems, MAX_WORKBOOK_CELLS
        with self._reading():
            self._zip = zipfile.ZipFile(content.open())
            self._require_small()
            targets = {
                each.attrib["Id"]: posixpath.join("/xl", each.attrib["Target"]).lstrip("/")
                for each in self._parsed("xl/_rels/workbook.xml.rels")
            }
            self.sheets: dict[str, str] = {}
            self.visible_sheets: list[str] = []
            for sheet in self._parsed("xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
                name = sheet.attrib["name"]
                (link,) = (value for key, value in sheet.attrib.items() if key.endswith("}id"))
                self.sheets[name] = targets[link]
                if sheet.get("state", "visible") == "visible" and "chartsheet" not in targets[link]:
                    self.visible_sheets.append(name)
            self._padding = self._padding_by_style()

    def survey(self, sheet: str) -> Survey:
        scan = _Scan(self._padding)
        with self._reading(), self._zip.open(self.sheets[sheet]) as file:
            parser = expat.ParserCreate()
            parser.StartElementHandler, parser.EndElementHandler = scan.start, scan.end
            parser.CharacterDataHandler = scan.text
            parser.ParseFile(file)
        self._cells_left -= scan.last_row * scan.most_columns
        if self._cells_left < 0:
            cause = f"spans more than {MAX_WORKBOOK_CELLS:,} cells; save the sheet as CSV"
            raise self._problems.fatal(cause)
        return scan.survey

    def _require_small(self) -> None:
        parts = self._zip.infolist()
        if sum(part.file_size for part in parts) > MAX_WORKBOOK_BYTES:
            cause = f"unpacks to more than {MAX_WORKBOOK_BYTES >> 20} MiB; save the sheet as CSV"
            raise self._problems.fatal(cause)
        for part in parts:
            # A part that is larger than it says fails its checksum here.
            with self._zip.open(part) as file:
                while file.read(1 << 20):
                    pass

    def _padding_by_style(self) -> dict[str, int]:
        if "xl/styles.xml" not in self._zip.namelist():
            return {}
        styles = self._parsed("xl/styles.xml")
        widths = {
            each.get("numFmtId"): len(each.attrib["formatCode"])
            for each in styles.iterfind("{*}numFmts/{*}numFmt")
            if _ZEROS.fullmatch(each.get("formatCode", ""))
        }
        formats = (each.get("numFmtId") for each in styles.iterfind("{*}cellXfs/{*}xf"))
        return {str(style): widths[each] for style, each in enumerate(formats) if each in widths}

    def _parsed(self, name: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._zip.read(name))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        damaged = (zipfile.BadZipFile, zlib.error, EOFError, expat.ExpatError, SyntaxError)
        try:
            yield
        # A RuntimeError is for a password, or for a way of packing that Python lacks.
        except (*damaged, LookupError, ValueError, RuntimeError):
            raise self._problems.fatal(_NOT_A_WORKBOOK) from None


class _Scan:
    def __init__(self, padding: dict[str, int]) -> None:
        self.survey, self._padding = Survey(), padding
        self.last_row = self.most_columns = 0
        self._row, self._column = 0, -1
        self._attributes: dict[str, str] = {}
        self._tag, self._value, self._has_formula = "", "", False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tag = tag = tag.rpartition(":")[2]
        if tag == "c":
            self._attributes, self._value, self._has_formula = attributes, "", False
            if place := attributes.get("r"):
                letters = place.rstrip(_DIGITS)
                self._row, self._column = int(place[len(letters) :]), _column_of(letters)
            else:
                self._column += 1
        elif tag == "f":
            self._has_formula = True
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), -1
            self.survey.hidden_rows += attributes.get("hidden") in ("1", "true")

    def text(self, data: str) -> None:
        if self._tag in ("v", "t"):
            self._value += data

    def end(self, tag: str) -> None:
        self._tag = ""
        if tag.rpartition(":")[2] != "c" or not (self._value or self._has_formula):
            return
        self.last_row = max(self.last_row, self._row)
        self.most_columns = max(self.most_columns, self._column + 1)
        place, kind = (self._row, self._column), self._attributes.get("t", "n")
        if kind == "e":
            self.survey.faults[place] = f"shows the error {self._value}"
        elif not self._value and kind != "str":
            self.survey.faults[place] = (
                "has a formula with no result; open the workbook and save it"
            )
        elif kind == "n" and (digits := self._padding.get(self._attributes.get("s", "0"))):
            self.survey.padded[place] = digits


@cache
def _column_of(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1
