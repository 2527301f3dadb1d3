from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from posfee_gateway.console.charts import Bar, stacked_bars


def test_gains_stack_up_from_zero_and_losses_down():
    chart = stacked_bars([[Decimal(2_000), Decimal(1_000)], [Decimal(-1_000), Decimal(0)]])
    assert chart.grid == [("-1k", 100), ("0", 75), ("1k", 50), ("2k", 25), ("3k", 0)]
    assert chart.columns == [[Bar(0, 25, 50), Bar(1, 0, 25)], [Bar(0, 75, 25)]]


@given(st.lists(st.lists(st.decimals(-(10**9), 10**9, places=8), max_size=3), min_size=1))
def test_every_bar_and_grid_line_is_inside_the_chart(columns):
    chart = stacked_bars(columns)
    bars = [bar for column in chart.columns for bar in column]
    assert all(0 <= bar.top <= bar.top + bar.height <= 100 for bar in bars)
    assert all(0 <= place <= 100 for _, place in chart.grid)
    assert ("0", chart.zero) in chart.grid
