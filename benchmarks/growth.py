"""What must stay flat over many rounds: Redis's memory, and the time of a restart."""

import time

from benchmarks.book import Book
from benchmarks.exchange import Exchange
from benchmarks.report import Figure, duration
from benchmarks.stage import Setup, Stage
from benchmarks.timing import medians

_BOOK, _KEPT_ROUNDS = Book(1_000, instruments=4), 100


def setups(stage: Stage) -> list[Setup[Exchange]]:
    """Two ledgers of the same book. The second has had ten times the rounds."""
    return [Setup(_after_rounds, (rounds,), 400 * rounds) for rounds in _round_counts(stage)]


def _round_counts(stage: Stage) -> tuple[int, int]:
    rounds = stage.scaled(10_000, 2_000)
    return rounds // 10, rounds


def many_rounds(stage: Stage) -> None:
    (few, many), report = _round_counts(stage), stage.report
    young, old = map(stage.take, setups(stage))
    with young, old:
        seconds = medians({few: young.time_restart, many: old.time_restart}, stage.repeats)
        (early, _), (late, summaries) = _bytes_kept(young), _bytes_kept(old)
    work, then = (
        f"{many:,} rounds of {_BOOK.positions:,} positions with retention",
        f"after {few:,}",
    )
    size = f"{late / 2**20:.1f} MiB"
    report.at_most(f"{work}: Redis but for summaries", size, late / early, 1.25, then)
    slowing = seconds[many] / seconds[few]
    report.at_most(f"{work}: restart", duration(seconds[many]), slowing, 1.25, then)
    report.note(Figure.SUMMARY, f"{summaries // many:,} bytes")


def _after_rounds(stage: Stage, rounds: int) -> Exchange:
    kept = f"--retain-records={_KEPT_ROUNDS * _BOOK.positions}"
    exchange = stage.exchange(_BOOK, f"--archive-dir={stage.new_folder()}", kept)
    for number in range(rounds):
        # Rebates undo the fees, so that no account runs dry and the book stays the same size.
        exchange.time_round(rebate=number % 12 >= 6)
    # Rounds have come faster than any venue's, so retention gets a while to catch up.
    give_up, most = time.monotonic() + 30, 1.15 * _KEPT_ROUNDS
    while exchange.client.get_storage_status().entries > most and time.monotonic() < give_up:
        time.sleep(0.1)
    return exchange


def _bytes_kept(exchange: Exchange) -> tuple[int, int]:
    """The ledger's bytes in Redis without its round summaries, and theirs."""
    sizes = exchange.key_sizes()
    with exchange.journal() as journal:
        summaries = sizes[journal.keys.named("rounds")] + sizes[journal.keys.order("rounds")]
    return sum(sizes.values()) - summaries, summaries
