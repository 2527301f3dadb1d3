"""Run the benchmarks on throwaway Redis servers with fsync on.

The table goes to stdout, a row at a time. Exits 1 if a target is missed or a part fails.
"""

import argparse
import shutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import (
    calls,
    chart,
    console,
    earlier,
    files,
    fills,
    growth,
    page,
    reads,
    rounds,
    streams,
    wide,
)
from benchmarks.stage import FULL_REPEATS, FULL_SIZE, Setup, Stage, loaded
from tests.support.rig import POSFEE

_Setups = Callable[[Stage], Iterable[Setup[Any]]]


class Part(NamedTuple):
    measure: Callable[[Stage], None]
    # What it needs, which is built before anything is measured.
    setups: Sequence[_Setups] = ()
    # Names by which its rows can be run without the rest.
    rows: tuple[str, ...] = ()


def _plain(stage: Stage) -> list[Setup[Any]]:
    return [loaded(stage.book)]


# In the order that they run. Those that add to the shared book come after those that time it whole.
PARTS = {
    "baselines": Part(rounds.against_baselines, [_plain], ("duckdb", "postgres", "lua", "floor")),
    "books": Part(rounds.harder_books, [_plain, rounds.harder_setups], tuple(rounds.HARDER)),
    "large": Part(rounds.ten_times_larger, [_plain, rounds.large_setups]),
    "after-round": Part(rounds.after_a_round, [_plain], ("reversal", "risk")),
    "fills": Part(
        fills.feeds, [fills.setups], ("fill-batches", "fill-bytes", "single-fills", "submit")
    ),
    "reads": Part(calls.reads_during_rounds, [_plain]),
    "streams": Part(streams.record_streams, [_plain]),
    "state": Part(reads.state_streams, [reads.state_setups], ("state-rows", "state-batches")),
    "quiet-account": Part(reads.quiet_account, [reads.history_setups]),
    "polling": Part(reads.deposits_under_polling, [reads.polling_setups]),
    "restart": Part(rounds.restart, [_plain]),
    "console": Part(console.pages, [_plain]),
    "calls": Part(calls.small_calls, [_plain]),
    "wide": Part(wide.wide_accounts, [wide.setups]),
    "samples": Part(wide.book_samples),
    "files": Part(files.imports_and_export),
    "import": Part(files.import_memory, [_plain]),
    "growth": Part(growth.many_rounds, [growth.setups]),
    "earlier": Part(earlier.before_and_after, [earlier.setups], ("earlier-plain", "earlier-books")),
}
# The comparison with an earlier release runs only when it is asked for.
_USUAL = [name for name in PARTS if name != "earlier"]


def main() -> int:
    options = _options()
    wanted = {*options.only, *(row for name in options.only for row in _rows_of(name))}
    parts = {name: part for name, part in PARTS.items() if wanted & {name, *part.rows}}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as lasting:
        programs = options.posfee, options.against
        stage = Stage(options.positions, options.repeats, wanted, *programs, Path(folder), lasting)
        report = stage.report
        report.begin()
        setups = [each for part in parts.values() for find in part.setups for each in find(stage)]
        _run("loading", lambda stage: stage.build_ahead(setups), stage)
        for name, part in parts.items():
            _run(name, part.measure, stage)
    if options.chart and report.comparison:
        chart.draw(report.comparison, options.positions, options.chart)
    if options.write:
        # A part that failed has no rows, and the page keeps those that it had.
        page.write(report.rows, whole=options.only == _USUAL and not report.failures)
        if "baselines" in wanted and report.comparison:
            chart.draw(report.comparison, options.positions, page.CHART)
    return int(report.missed + report.failures > 0)


def _rows_of(name: str) -> tuple[str, ...]:
    return PARTS[name].rows if name in PARTS else ()


def _run(name: str, measure: Callable[[Stage], None], stage: Stage) -> None:
    started = time.monotonic()
    try:
        measure(stage)
    except Exception as error:
        traceback.print_exc()
        stage.report.failed(name, error)
    print(f"({name} took {time.monotonic() - started:.0f} s)", file=sys.stderr)


def _options() -> argparse.Namespace:
    names = [each for name, part in PARTS.items() for each in (name, *part.rows)]
    listed = "\n".join(f"  {name:15}{' '.join(part.rows)}".rstrip() for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="make bench",
        description=__doc__,
        epilog=f"parts, and rows of them that can run alone:\n{listed}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--only", nargs="+", choices=names, default=_USUAL, metavar="NAME", help="parts or rows")
    add("--positions", type=int, default=FULL_SIZE, help="the main book; the rest scales with it")
    add("--repeats", type=int, default=FULL_REPEATS, help="trials behind each median")
    add("--write", action="store_true", help="put the figures and the chart in docs/")
    add("--chart", type=Path, help="write the comparison to this SVG or PNG file")
    add("--against", type=_program, help="an earlier release's posfee, for `files` and `earlier`")
    add("--posfee", type=_program, default=POSFEE, help="measure this posfee and not our own")
    options = parser.parse_args()
    if options.positions < 10_000 or options.repeats < 1:
        parser.error("--positions must be at least 10000, and --repeats at least 1")
    comparing = any(name.startswith("earlier") for name in options.only)
    if comparing and not options.against:
        parser.error("`earlier` needs --against")
    usual = (options.positions, options.posfee) == (FULL_SIZE, POSFEE) and not comparing
    if options.write and not (usual and options.repeats >= FULL_REPEATS):
        parser.error("--write takes only the usual rows of this checkout, at full size and repeats")
    return options


def _program(path: str) -> str:
    """The program itself, or a checkout in which `make install` has run."""
    if found := shutil.which(path) or shutil.which(f"{path}/.venv/bin/posfee"):
        return str(Path(found).absolute())
    raise argparse.ArgumentTypeError(f"{path} is neither a program nor an installed checkout")


if __name__ == "__main__":
    sys.exit(main())
