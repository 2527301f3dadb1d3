"""Figures, and whether each meets its target."""

from dataclasses import dataclass, field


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
    # Seconds for one plain round, by approach.
    comparison: dict[str, float] = field(default_factory=dict)

    def begin(self) -> None:
        print("| Work | Measured | Ratio | Target |\n|---|---|---|---|")

    def note(self, work: str, figure: str, ratio: str = "") -> None:
        self._add(work, figure, ratio, "")

    def at_most(self, work: str, figure: str, ratio: float, limit: float, of: str) -> None:
        self._judge(work, figure, f"{ratio:.2f}x {of}", f"at most {limit:g}x", ratio <= limit)

    def at_least(self, work: str, figure: str, ratio: float, limit: float, of: str) -> None:
        self._judge(work, figure, f"{ratio:.2f}x {of}", f"at least {limit:g}x", ratio >= limit)

    def under(self, work: str, value: float, limit: float, unit: str) -> None:
        self._judge(work, f"{value:.0f} {unit}", "", f"under {limit:g}", value < limit)

    def failed(self, part: str, error: Exception) -> None:
        self.missed += 1
        cause = " ".join(f"{type(error).__name__}: {error}".replace("|", "/").split())
        self._add(f"The part `{part}`", cause[:200], "", "**failed**")

    def _judge(self, work: str, figure: str, ratio: str, target: str, met: bool) -> None:
        self.missed += not met
        self._add(work, figure, ratio, f"{target}: {'met' if met else '**missed**'}")

    def _add(self, *row: str) -> None:
        print(f"| {' | '.join(row)} |", flush=True)
