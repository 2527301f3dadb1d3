"""Where a bar chart's shapes go, in percent of its width and height. chart.html draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Decimal

_GRID_LINES = 4
_SUFFIXES = {3: "k", 6: "M", 9: "B", 12: "T"}


@dataclass(frozen=True)
class Bar:
    series: int
    top: Decimal
    height: Decimal


@dataclass(frozen=True)
class Chart:
    # Each grid line's label, and its distance from the top.
    grid: list[tuple[str, Decimal]]
    zero: Decimal
    columns: list[list[Bar]]


def stacked_bars(columns: Sequence[Sequence[Decimal]]) -> Chart:
    """In each column, gains stack up from zero and losses stack down."""
    highest = max(sum((each for each in column if each > 0), Decimal()) for column in columns)
    lowest = min(sum((each for each in column if each < 0), Decimal()) for column in columns)
    step = _round_step((highest - lowest) / _GRID_LINES or Decimal(1))
    last = int((highest / step).to_integral_value(ROUND_CEILING))
    if not (highest or lowest):
        last = 1
    # The chart ends at its lowest bar, so that one small loss leaves no empty band under zero.
    first, top = int((lowest / step).to_integral_value(ROUND_CEILING)), last * step

    def place(value: Decimal) -> Decimal:
        return round((top - value) * 100 / (top - lowest), 2)

    def bars(column: Sequence[Decimal]) -> list[Bar]:
        above, below, stack = Decimal(), Decimal(), []
        for series, value in enumerate(column):
            if value > 0:
                above += value
                stack.append(Bar(series, place(above), place(above - value) - place(above)))
            elif value < 0:
                below += value
                stack.append(Bar(series, place(below - value), place(below) - place(below - value)))
        return stack

    grid = [(_short(line * step), place(line * step)) for line in range(first, last + 1)]
    return Chart(grid, place(Decimal()), [bars(column) for column in columns])


def _round_step(least: Decimal) -> Decimal:
    """1, 2 or 5 times a power of ten."""
    steps = (Decimal(digit).scaleb(least.adjusted()) for digit in (1, 2, 5, 10))
    return next(step for step in steps if step >= least)


def _short(number: Decimal) -> str:
    """A grid line is a round number, so this loses nothing."""
    if not number:
        return "0"
    power = number.adjusted() // 3 * 3
    if power in _SUFFIXES:
        return f"{number.scaleb(-power).normalize():f}{_SUFFIXES[power]}"
    return f"{number.normalize():{'f' if -3 <= power <= 0 else 'e'}}"
