"""What must stay flat over many rounds: Redis's memory, and the time of a restart."""

import time

from benchmarks.book import Book
from benchmarks.exchange import Exchange
from benchmarks.report import duration
from benchmarks.stage import Stage
from benchmarks.timing import medians

_POSITIONS, _KEPT_ROUNDS = 1_000, 100


def many_rounds(stage: Stage) -> None:
    book, rounds, report = (
        Book(_POSITIONS, instruments=4),
        stage.scaled(10_000, 2_000),
        stage.report,
    )
    archive = f"--archive-dir={stage.new_folder()}"
    with stage.exchange(book, archive, f"--retain-records={_KEPT_ROUNDS * _POSITIONS}") as exchange:
        early = _after_rounds(exchange, rounds // 10, stage.repeats)
        late = _after_rounds(exchange, rounds - rounds // 10, stage.repeats)
    then = f"after {rounds // 10:,}"
    work = f"{rounds:,} rounds of {_POSITIONS:,} positions with retention"
    size = f"{late[0] / 2**20:.1f} MiB"
    report.at_most(f"{work}: Redis but for summaries", size, late[0] / early[0], 1.25, then)
    report.at_most(f"{work}: restart", duration(late[2]), late[2] / early[2], 1.25, then)
    report.note(f"A round's summary, {book.instruments} instruments", f"{late[1] // rounds} bytes")


def _after_rounds(exchange: Exchange, rounds: int, repeats: int) -> tuple[int, int, float]:
    """The ledger's bytes in Redis without its round summaries, theirs, and a restart's seconds."""
    for number in range(rounds):
        # Rebates undo the fees, so that no account runs dry and the book stays the same size.
        exchange.time_round(rebate=number % 12 >= 6)
    seconds = medians({"restart": exchange.time_restart}, repeats)["restart"]
    # Rounds have come faster than any venue's, so retention gets a while to catch up.
    give_up, most = time.monotonic() + 30, 1.15 * _KEPT_ROUNDS
    while exchange.client.get_storage_status().entries > most and time.monotonic() < give_up:
        time.sleep(0.1)
    sizes = exchange.key_sizes()
    with exchange.journal() as journal:
        summaries = sizes[journal.keys.named("rounds")] + sizes[journal.keys.order("rounds")]
    return sum(sizes.values()) - summaries, summaries, seconds
