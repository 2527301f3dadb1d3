"""Run the benchmarks on a throwaway Redis with fsync on. Exits 1 if a target is missed."""

import argparse
import sys
import tempfile
from pathlib import Path

from redis import Redis

from benchmarks import calls, chart, operations, rounds, streams
from benchmarks.book import Book
from benchmarks.report import Report
from benchmarks.rig import Exchange
from posfee_engine.store.embedded import EmbeddedServer

PARTS = {
    "baselines": rounds.against_baselines,
    "books": rounds.harder_books,
    "large": rounds.ten_times_larger,
    "calls": calls.small_calls,
    "reads": calls.reads_during_rounds,
    "streams": streams.record_streams,
    "restart": rounds.restart,
    "growth": operations.many_rounds,
    "import": operations.imports,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--positions", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=7, help="trials behind each median")
    parser.add_argument("--chart", type=Path, help="write the comparison to this SVG or PNG file")
    options = parser.parse_args()

    report, book = Report(), Book(options.positions)
    report.begin()
    for name in options.only:
        with tempfile.TemporaryDirectory() as folder, EmbeddedServer(Path(folder)) as server:
            with Redis.from_url(server.url) as redis:
                # A rewrite set off by one trial would run during another's turn.
                redis.config_set("auto-aof-rewrite-percentage", 0)
            with Exchange(server.url, book) as plain:
                PARTS[name](report, plain, options.repeats)
    if options.chart and report.comparison:
        chart.draw(report.comparison, book.positions, options.chart)
    return int(report.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
