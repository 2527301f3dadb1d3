"""Run the benchmarks on throwaway Redis servers with fsync on.

The table goes to stdout, a row at a time. Exits 1 if a target is missed or a part fails.
"""

import argparse
import shutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from benchmarks import calls, chart, files, fills, growth, reads, rounds, streams, wide
from benchmarks.stage import FULL_SIZE, Stage
from tests.support.rig import POSFEE


class Part(NamedTuple):
    measure: Callable[[Stage], None]
    # Names by which its rows can be run without the rest.
    rows: tuple[str, ...] = ()


# In the order that they run. Those that add to the shared book come after those that time it whole.
PARTS = {
    "baselines": Part(rounds.against_baselines, ("duckdb", "postgres", "lua", "floor")),
    "books": Part(rounds.harder_books, tuple(rounds.HARDER)),
    "large": Part(rounds.ten_times_larger),
    "after-round": Part(rounds.after_a_round, ("reversal", "risk")),
    "fills": Part(fills.feeds, ("fill-batches", "fill-bytes", "single-fills", "submit")),
    "reads": Part(calls.reads_during_rounds),
    "streams": Part(streams.record_streams),
    "state": Part(reads.state_streams, ("state-rows", "state-batches")),
    "quiet-account": Part(reads.quiet_account),
    "polling": Part(reads.deposits_under_polling),
    "restart": Part(rounds.restart),
    "calls": Part(calls.small_calls),
    "wide": Part(wide.wide_accounts),
    "samples": Part(wide.book_samples),
    "files": Part(files.imports_and_export),
    "import": Part(files.import_memory),
    "growth": Part(growth.many_rounds),
}


def main() -> int:
    options = _options()
    wanted = {*options.only, *(row for name in options.only for row in _rows_of(name))}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as lasting:
        programs = options.posfee, options.against
        stage = Stage(options.positions, options.repeats, wanted, *programs, Path(folder), lasting)
        stage.report.begin()
        if books := list(rounds.other_books(stage).values()):
            _run("loading", lambda stage: stage.load_ahead([stage.book, *books]), stage)
        for name, part in PARTS.items():
            if wanted & {name, *part.rows}:
                _run(name, part.measure, stage)
            if name == "baselines" and options.chart and stage.report.comparison:
                chart.draw(stage.report.comparison, stage.positions, options.chart)
    return int(stage.report.missed > 0)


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
    add("--only", nargs="+", choices=names, default=PARTS, metavar="NAME", help="parts or rows")
    add("--positions", type=int, default=FULL_SIZE, help="the main book; the rest scales with it")
    add("--repeats", type=int, default=7, help="trials behind each median")
    add("--chart", type=Path, help="write the comparison to this SVG or PNG file")
    add("--against", type=_program, help="an earlier release's posfee, to compare files with")
    add("--posfee", type=_program, default=POSFEE, help="measure this posfee and not our own")
    options = parser.parse_args()
    if options.positions < 10_000 or options.repeats < 1:
        parser.error("--positions must be at least 10000, and --repeats at least 1")
    return options


def _program(path: str) -> str:
    """The program itself, or a checkout in which `make install` has run."""
    if found := shutil.which(path) or shutil.which(f"{path}/.venv/bin/posfee"):
        return str(Path(found).absolute())
    raise argparse.ArgumentTypeError(f"{path} is neither a program nor an installed checkout")


if __name__ == "__main__":
    sys.exit(main())
