"""The benchmark's verdicts, and what it writes into the manual."""

import shutil

import pytest

from benchmarks import capacity, page
from benchmarks.report import Figure, Report, Row

BYTES = dict.fromkeys(Figure, "1 bytes") | {
    Figure.RECORD: "15.5 bytes a record",
    Figure.FILL: "42 bytes",
    Figure.TRADE_ID: "2.0 bytes",
    Figure.LONE_FILL: "2,300 bytes",
    Figure.REQUEST_ID: "300 bytes",
}
FIGURES = [Row(work, measured, "", "") for work, measured in BYTES.items()]


@pytest.fixture
def copy(tmp_path):
    return shutil.copy(page.PAGE, tmp_path / "performance.md")


def test_a_target_is_judged_before_its_ratio_is_rounded():
    report = Report()
    report.at_least("fast", "1 s", 2, 2, "theirs")
    report.at_least("nearly fast", "1 s", 1.999, 2, "theirs")
    report.at_most("nearly small", "1 s", 2.001, 2, "theirs")
    report.under("at the limit", 100, 100, "bytes")
    assert [row.target.split(": ")[1] for row in report.rows] == ["met", *["**missed**"] * 3]
    assert report.missed == 3


def test_a_whole_run_replaces_the_table_and_works_out_the_plan(copy):
    page.write(FIGURES, whole=True, page=copy)
    text = copy.read_text()
    assert page.rows_of(text) == FIGURES
    # 24,000,000 x 15.5, 10,000,000 x 40, and 10,000,000 x 2 for a week.
    for cells in ("370 MB | 1 day | 370 MB", "400 MB | 1 day | 400 MB", "20 MB | 7 days | 140 MB"):
        assert cells in page.block_of(text, "day")
    assert "one fill a call | 23 GB | 41 GB" in page.block_of(text, "choices")


def test_a_run_of_one_row_replaces_only_that_row(copy):
    first, second, *rest = page.rows_of(copy.read_text())
    again = second._replace(measured="1 ms", target="at least 2x: **missed**")
    page.write([again], whole=False, page=copy)
    assert page.rows_of(copy.read_text()) == [first, again, *rest]


def test_no_plan_is_kept_from_figures_that_are_gone(copy):
    page.write(FIGURES[1:], whole=True, page=copy)
    assert page.block_of(copy.read_text(), "day").endswith(f"are measured: {FIGURES[0].work}.")


def test_the_manuals_plan_follows_from_its_figures():
    text = page.PAGE.read_text()
    for name, table in capacity.tables(page.rows_of(text)).items():
        assert page.block_of(text, name) == table
        assert table.startswith("| ")
