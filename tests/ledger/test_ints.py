"""Integer columns against Python's own integers."""

import math
import random
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from posfee_engine.ledger.arrow_ints import from_arrow, to_decimal, to_text
from posfee_engine.ledger.columns import IntsColumn
from posfee_engine.ledger.decimals import format_units
from posfee_engine.ledger.groups import fill_in_order
from posfee_engine.ledger.ints import BLOCK_ROWS, Ints
from posfee_engine.ledger.rounding import Round

ROWS = 64
ROUNDINGS = {
    Round.DOWN: math.floor,
    Round.UP: math.ceil,
    Round.HALF_UP: lambda x: math.floor(x + Fraction(1, 2)),
    Round.HALF_AWAY: lambda x: (1 if x > 0 else -1) * math.floor(abs(x) + Fraction(1, 2)),
}
WIDTHS = st.sampled_from(
    [0, 1, 8, 28, 29, 30, 57, 58, 59, 61, 62, 63, 64, 87, 90, 91, 92, 126, 128, 240]
)


@st.composite
def columns(draw):
    """Values at and just inside a power of two, where a limb fills up, among random ones."""
    top, chance = 1 << draw(WIDTHS), random.Random(draw(st.integers(0, 999)))
    edges = [0, 1, -1, top - 1, 1 - top, *draw(st.sampled_from([[], [top], [-top]]))]
    return [chance.choice([*edges, *[chance.randint(1 - top, top - 1)] * 5]) for _ in range(ROWS)]


@given(columns(), columns())
def test_arithmetic_never_wraps(left, right):
    a, b = Ints.from_list(left), Ints.from_list(right)
    pairs = list(zip(left, right, strict=True))
    assert (a + b + a + a).to_list() == [3 * x + y for x, y in pairs]
    assert (a - b - b).to_list() == [x - 2 * y for x, y in pairs]
    assert (-a).to_list() == [-x for x in left]
    assert abs(a).to_list() == [abs(x) for x in left]
    assert a.minimum(b).to_list() == [min(pair) for pair in pairs]
    assert (a - b).positive.tolist() == [x > y for x, y in pairs]
    assert a.only(b.negative).to_list() == [x * (y < 0) for x, y in pairs]
    assert Ints.concat([a, b]).to_list() == left + right
    assert (a + b).bound >= max(abs(x + y) for x, y in pairs)
    assert a.exceeds(abs(right[0])) == any(abs(x) > abs(right[0]) for x in left)


@given(columns(), st.integers(0, 18))
def test_a_long_column_is_written_as_each_value_alone_would_be(values, places):
    values *= 4
    assert to_text(Ints.from_list(values), places) == [format_units(x, places) for x in values]


@pytest.mark.parametrize("value", [2**47, 2**61, -(2**61), 2**100])
def test_a_sum_over_many_blocks_never_wraps(value):
    rows = 2 * BLOCK_ROWS + 1
    column = Ints.from_list([value] * rows)
    assert column.sum() == value * rows
    assert set(column.sum_by(np.arange(rows) // 5, rows // 5 + 1, 5).to_list()) == {
        5 * value,
        rows % 5 * value,
    }


@given(columns(), columns(), columns())
def test_parts_of_unlike_widths_are_summed_exactly(first, second, third):
    values, groups = first + second + third, np.arange(3 * ROWS) % 5
    whole = Ints.from_list(values)
    parts = [whole[start : start + ROWS] for start in range(0, len(values), ROWS)]
    for part in parts:
        assert part.bound >= max(map(abs, part.to_list()))
    totals = Ints.sum_parts_by(parts, groups, 5, len(values) // 5 + 1)
    assert totals.to_list() == [sum(values[at::5]) for at in range(5)]


@given(columns())
def test_sums_never_wrap(values):
    column = Ints.from_list(values)
    assert column.sum() == sum(values)
    assert abs(column).sum() == sum(map(abs, values))
    assert column.running_sum().to_list() == list(accumulate(values))
    assert column.sum_by(np.arange(ROWS) % 3, 4).to_list() == [
        *(sum(values[at::3]) for at in range(3)),
        0,
    ]


@pytest.mark.parametrize("mode", Round)
@given(columns(), WIDTHS, WIDTHS, st.randoms(use_true_random=False))
def test_scaling_is_exact(mode, values, above, below, chance):
    ratio = Fraction(chance.randint(-(1 << above), 1 << above), chance.randint(1, 1 << below))
    scaled = Ints.from_list(values).scale(ratio, mode)
    assert scaled.to_list() == [ROUNDINGS[mode](value * ratio) for value in values]
    assert scaled.bound >= max(map(abs, scaled.to_list()))


@pytest.mark.parametrize("mode", Round)
@pytest.mark.parametrize("places", [1, 9, 18, 36])
def test_ties_and_their_neighbours_round_the_right_way(mode, places):
    half = 10**places // 2
    values = [half * step + nudge for step in range(-11, 12) for nudge in (-1, 0, 1)]
    for numerator in (1, -7, 10**20 + 3):
        ratio = Fraction(numerator, 10**places)
        expected = [ROUNDINGS[mode](value * ratio) for value in values]
        assert Ints.from_list(values).scale(ratio, mode).to_list() == expected


def test_one_huge_value_in_a_long_column():
    values = list(range(-40_000, 40_000))
    values[70_000] = 10**37
    scaled = Ints.from_list(values).scale(Fraction(10**17 + 1, 10**18), Round.UP)
    assert scaled.to_list() == [-(-value * (10**17 + 1) // 10**18) for value in values]


@given(columns())
def test_arrow_decimals_hold_the_same_values(values):
    array = to_decimal(Ints.from_list(values))
    assert [int(value) for value in array.to_pylist()] == values
    assert from_arrow(array.slice(3)).to_list() == values[3:]


@given(columns(), columns())
def test_a_stored_column_widens_without_changing_its_other_rows(old, new):
    column = IntsColumn.of(Ints.from_list(old))
    column.put(np.arange(5), Ints.from_list(new[:5]))
    assert [column.get(row) for row in range(ROWS)] == new[:5] + old[5:]
    assert column.take(np.arange(ROWS)).to_list() == new[:5] + old[5:]


def test_a_budget_fills_its_groups_rows_in_order():
    budgets, wants = Ints.from_list([7, -1, 10**30]), Ints.from_list([3, 0, 5, 2, 9, 10**29])
    filled = fill_in_order(budgets, wants, np.array([0, 0, 0, 0, 1, 2]))
    assert filled.to_list() == [3, 0, 4, 0, 0, 10**29]
