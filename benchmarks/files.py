"""Imports and exports, run as the commands that an operator types, their start-up included."""

import csv
import statistics
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.book import Book
from benchmarks.exchange import Exchange
from benchmarks.loading import ASSET, position_rows
from benchmarks.report import duration, per_second
from benchmarks.stage import Stage
from benchmarks.timing import expect
from tests.support.rig import Process

# Rows a second that commit d51c505 was measured at, for a run that has no --against.
_EARLIER_RATES = {"balances": 23_000, "positions": 12_000, "export": 50_000}


def imports_and_export(stage: Stage) -> None:
    book, folder = Book(stage.scaled(250_000, 2_000)), stage.new_folder()
    files = {"balances": _balances_file(folder, book), "positions": _positions_file(folder, book)}
    ours, earlier = [], []
    for _ in range(max(1, stage.repeats // 2)):
        ours.append(_move_in(stage, stage.program, files, book, reruns=True))
        if stage.against:
            earlier.append(_move_in(stage, stage.against, files, book, reruns=False))
    seconds, rows = _medians(ours), book.positions
    before = _medians(earlier) or {name: rows / rate for name, rate in _EARLIER_RATES.items()}

    def compare(work: str, name: str, target: float) -> None:
        source = "in this run" if earlier else "as recorded"
        of = f"the earlier release's {rows / before[name]:,.0f}, {source}"
        ratio = before[name] / seconds[name]
        stage.report.at_least(work, per_second(rows, seconds[name]), ratio, target, of)

    for kind in files:
        compare(f"Importing {rows:,} {kind} from CSV", kind, 3)
        again = seconds[f"{kind} again"]
        stage.report.at_most(
            f"The same {kind} again", duration(again), again / seconds[kind], 1, "the first time"
        )
    compare("Exporting their round's records to CSV", "export", 2)


def _move_in(
    stage: Stage, program: str, files: dict[str, Path], book: Book, *, reruns: bool
) -> dict[str, float]:
    """The seconds of each step, on a new ledger. One program is both gateway and command."""
    seconds = {}
    with stage.exchange(Book(0), program=program) as exchange:
        for kind, file in files.items():
            for name in [kind, f"{kind} again"] if reruns else [kind]:
                seconds[name], _ = _command(exchange, "import", kind, file)
        expect("positions", exchange.client.get_state_of_world().open_positions, book.positions)
        exchange.time_round()
        done, file = exchange.last_round, exchange.folder / "records.csv"
        seconds["export"], _ = _command(
            exchange, "export", "records", file, "--round", done.round_id
        )
        records = done.last_sequence - done.first_sequence + 1
        expect("rows exported", file.read_bytes().count(b"\n") - 1, records)
    return seconds


def _medians(runs: list[dict[str, float]]) -> dict[str, float]:
    return {name: statistics.median(run[name] for run in runs) for name in runs[0]} if runs else {}


def import_memory(stage: Stage) -> None:
    rows = stage.positions
    (_, small), (seconds, large) = (
        _command(stage.plain, "import", "balances", _new_accounts_file(stage.new_folder(), count))
        for count in (rows // 10, rows)
    )
    stage.report.note(f"Importing {rows:,} balances from CSV", duration(seconds))
    memory = f"{large / 2**20:.0f} MiB"
    stage.report.at_most(
        "The importer's peak memory", memory, large / small, 1.25, "a tenth of the rows"
    )


def _command(exchange: Exchange, *arguments: object) -> tuple[float, int]:
    """Its seconds, and its peak memory."""
    command = [exchange.program, *arguments, "--target", exchange.target]
    started, peak = time.perf_counter(), 0
    with Process(exchange.folder / "command", command) as running:
        while running.is_running():
            peak = max(peak, running.peak_memory())
            time.sleep(0.01)
        seconds = time.perf_counter() - started
        expect(f"the exit status after {running.output()!r}", running.process.returncode, 0)
    return seconds, peak


def _balances_file(folder: Path, book: Book) -> Path:
    """As many rows as the book has positions. The first of them fund its accounts."""
    rows = ((book.account_id(row), ASSET, f"{10**6 + row}.25") for row in range(book.positions))
    return _csv(folder / "balances.csv", "account_id,asset_id,amount", rows)


def _positions_file(folder: Path, book: Book) -> Path:
    rows = position_rows(book, np.arange(book.positions))
    return _csv(folder / "positions.csv", "account_id,instrument_id,size,entry_price", rows)


def _new_accounts_file(folder: Path, count: int) -> Path:
    rows = ((f"new-{row}", ASSET, f"{row}.25") for row in range(count))
    return _csv(folder / "balances.csv", "account_id,asset_id,amount", rows)


def _csv(path: Path, header: str, rows: Iterable[Sequence[object]]) -> Path:
    with path.open("w", newline="") as file:
        file.write(f"{header}\n")
        csv.writer(file, lineterminator="\n").writerows(rows)
    return path
