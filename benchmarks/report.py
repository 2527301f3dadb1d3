"""Figures, and whether each meets its target."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

HEADER = ("Work", "Measured", "Ratio", "Target")


class Row(NamedTuple):
    work: str
    measured: str
    ratio: str
    target: str


class Figure(StrEnum):
    """The rows from which the capacity plan is worked out. Each is a number of bytes."""

    PEAK_MEMORY = "The gateway's peak memory on that book"
    RECORD = "Redis memory for a round"
    SUMMARY = "A round's summary, 4 instruments"
    FILL = "Redis memory for a fill in a batch"
    TRADE_ID = "Of that, for remembering its trade ID"
    UUID_FILL = "Redis memory for a fill in a batch, where trade IDs are UUIDs"
    UUID = "Of that, for remembering its UUID"
    LONE_FILL = "Redis memory for a fill in a call of its own"
    REQUEST_ID = "Of that, for remembering its request ID"
    SAMPLE = "Redis memory for a book sample of 100 providers"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join([_line(header), "|---" * len(header) + "|", *map(_line, rows)])


def _line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.2f} s"
    return f"{seconds * 1000:.{0 if seconds >= 0.1 else 1 if seconds >= 0.01 else 2}f} ms"


def per_second(count: int, seconds: float) -> str:
    return f"{count / seconds:,.0f} a second"


@dataclass
class Report:
    """Prints the rows of a Markdown table as they are measured."""

    missed: int = 0
    failures: int = 0
    rows: list[Row] = field(default_factory=list)
    # Seconds for one plain round, by approach.
    comparison: dict[str, float] = field(default_factory=dict)

    def begin(self) -> None:
        print(table(HEADER, []), flush=True)

    def note(self, work: str, figure: str, ratio: str = "") -> None:
        self._add(work, figure, ratio, "")

    def at_most(self, work: str, figure: str, ratio: float, limit: float, of: str) -> None:
        self._judge(work, figure, f"{ratio:.2f}x {of}", f"at most {limit:g}x", ratio <= limit)

    def at_least(self, work: str, figure: str, ratio: float, limit: float, of: str) -> None:
        self._judge(work, figure, f"{ratio:.2f}x {of}", f"at least {limit:g}x", ratio >= limit)

    def under(self, work: str, value: float, limit: float, unit: str) -> None:
        self._judge(work, f"{value:.0f} {unit}", "", f"under {limit:g}", value < limit)

    def failed(self, part: str, error: Exception) -> None:
        self.failures += 1
        cause = " ".join(f"{type(error).__name__}: {error}".replace("|", "/").split())
        print(_line((f"The part `{part}`", cause[:200], "", "**failed**")), flush=True)

    def _judge(self, work: str, figure: str, ratio: str, target: str, met: bool) -> None:
        self.missed += not met
        self._add(work, figure, ratio, f"{target}: {'met' if met else '**missed**'}")

    def _add(self, *cells: str) -> None:
        self.rows.append(Row(*cells))
        print(_line(cells), flush=True)
