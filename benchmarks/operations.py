"""What must stay flat: Redis and restarts over many rounds, and an import's memory."""

import subprocess
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from benchmarks.loading import ASSET
from benchmarks.report import Report, duration
from benchmarks.rig import POSFEE_COMMAND, Exchange, medians, peak_memory
from posfee_engine.store.journal import Journal

_ROUNDS, _POSITIONS, _KEPT_ROUNDS = 10_000, 1_000, 100


def many_rounds(report: Report, plain: Exchange, repeats: int) -> None:
    book = replace(plain.book, positions=_POSITIONS, instruments=4)
    with tempfile.TemporaryDirectory() as archive:
        retention = f"--archive-dir={archive}", f"--retain-records={_KEPT_ROUNDS * _POSITIONS}"
        with Exchange(plain.redis_url, book, retention) as exchange:
            early = _after_rounds(exchange, _ROUNDS // 10, repeats)
            late = _after_rounds(exchange, _ROUNDS - _ROUNDS // 10, repeats)
    then = f"after {_ROUNDS // 10:,}"
    work = f"{_ROUNDS:,} rounds of {_POSITIONS:,} positions with retention"
    size = f"{late[0] / 2**20:.1f} MiB"
    report.at_most(f"{work}: Redis but for summaries", size, late[0] / early[0], 1.25, then)
    report.at_most(f"{work}: restart", duration(late[2]), late[2] / early[2], 1.25, then)
    report.note(f"A round's summary, {book.instruments} instruments", f"{late[1] // _ROUNDS} bytes")


def _after_rounds(exchange: Exchange, rounds: int, repeats: int) -> tuple[int, int, float]:
    """The ledger's bytes in Redis without its round summaries, theirs, and a restart's seconds."""
    for number in range(rounds):
        # Rebates undo the fees, so that no account runs dry and the book stays the same size.
        exchange.time_round(rebate=number % 12 >= 6)
    seconds = medians({"restart": exchange.time_restart}, repeats)["restart"]
    with (
        closing(Journal(exchange.redis_url, exchange.ledger)) as journal,
        journal.connection.use() as redis,
    ):
        # Rounds have come faster than any venue's, so retention gets a while to catch up.
        give_up, most = time.monotonic() + 30, 1.15 * _KEPT_ROUNDS
        while redis.xlen(journal.keys.journal) > most and time.monotonic() < give_up:
            time.sleep(0.1)
        sizes = {
            key.decode(): redis.memory_usage(key, samples=0) or 0
            for key in redis.scan_iter(journal.keys.prefix + "*")
        }
        summaries = sizes[journal.keys.named("rounds")] + sizes[journal.keys.order("rounds")]
    return sum(sizes.values()) - summaries, summaries, seconds


def imports(report: Report, plain: Exchange, repeats: int) -> None:
    rows = plain.book.positions
    (_, small), (seconds, large) = (_import(plain, count) for count in (rows // 10, rows))
    report.note(f"Importing {rows:,} balances from CSV", duration(seconds))
    memory = f"{large / 2**20:.0f} MiB"
    report.at_most("The importer's peak memory", memory, large / small, 1.25, "a tenth of the rows")


def _import(exchange: Exchange, rows: int) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "balances.csv"
        with path.open("w") as file:
            file.write("account_id,asset_id,amount\n")
            file.writelines(f"new-{row},{ASSET},{row}.25\n" for row in range(rows))
        command = [POSFEE_COMMAND, "import", "balances", str(path), "--target", exchange.target]
        started, peak = time.perf_counter(), 0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, peak_memory(process.pid))
                time.sleep(0.1)
        if process.returncode:
            raise AssertionError("the import failed")
        return time.perf_counter() - started, peak
