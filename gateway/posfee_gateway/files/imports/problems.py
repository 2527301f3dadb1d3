"""What is wrong with a file, by row and column."""

from pathlib import Path
from typing import NamedTuple

from posfee_engine.ledger.errors import Invalid, PosfeeError

STANDARD_INPUT = Path("-")
# Past this many the cause is the whole file, and reading on helps nobody.
MAX_PROBLEMS = 100


class Problem(NamedTuple):
    # The line of a text file, or the row or item of any other, from 1. Zero for the whole file.
    row: int
    column: str
    cause: str

    def __str__(self) -> str:
        place = [f"row {self.row}"] * bool(self.row) + [f"column {self.column}"] * bool(self.column)
        return f"{', '.join(place)}: {self.cause}" if place else self.cause


class BadFile(PosfeeError):
    def __init__(self, path: Path, problems: list[Problem]) -> None:
        count = f"{len(problems)} problems" + " or more" * (len(problems) >= MAX_PROBLEMS)
        what = problems[0] if len(problems) == 1 else f"{count}, the first in {problems[0]}"
        name = "standard input" if path == STANDARD_INPUT else path
        super().__init__("BAD_FILE", f"{name}: {what}; nothing was changed")
        self.problems = problems


class Problems:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._found: list[Problem] = []

    def add(self, row: int, column: str, cause: str) -> None:
        self._found.append(Problem(row, column, cause))
        if len(self._found) >= MAX_PROBLEMS:
            self.raise_any()

    def blame(self, row: int, error: Invalid) -> None:
        field = error.details["field"]
        self.add(row, field, str(error).removeprefix(f"{field}: "))

    def fatal(self, cause: str, row: int = 0, column: str = "") -> BadFile:
        """For what stops the reading."""
        return BadFile(self._path, [*self._found, Problem(row, column, cause)])

    def raise_any(self) -> None:
        if self._found:
            raise BadFile(self._path, sorted(self._found, key=lambda problem: problem.row))
