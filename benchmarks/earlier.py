"""This checkout against an earlier release, taking turns at the work that both can do."""

from collections.abc import Callable, Mapping
from functools import partial

from benchmarks import calls, rounds, streams
from benchmarks.book import Book
from benchmarks.exchange import Exchange
from benchmarks.report import duration
from benchmarks.stage import Setup, Stage, loaded
from benchmarks.timing import medians, timed

# A slowing up to this much is put down to noise.
_NOISE = 1.15

_Trials = Mapping[str, Callable[[], float]]


def setups(stage: Stage) -> list[Setup[Exchange]]:
    books = [*stage.chosen({"earlier-plain": stage.book}).values(), *_harder_books(stage).values()]
    return [each for book in books for each in _both(stage, book)]


def _harder_books(stage: Stage) -> dict[str, Book]:
    return rounds.harder(stage.book) if "earlier-books" in stage.wanted else {}


def _both(stage: Stage, book: Book) -> tuple[Setup[Exchange], Setup[Exchange]]:
    assert stage.against
    return loaded(book, stage.program), loaded(book, stage.against)


def before_and_after(stage: Stage) -> None:
    if "earlier-plain" in stage.wanted:
        _on_the_plain_book(stage)
    for name, book in _harder_books(stage).items():
        now, before = map(stage.take, _both(stage, book))
        with now, before:
            _compare(stage, now, before, partial(_harder_round, name), stage.repeats)


def _on_the_plain_book(stage: Stage) -> None:
    now, before = map(stage.take, _both(stage, stage.book))
    compare, repeats = partial(_compare, stage, now, before), stage.repeats
    with now, before:
        compare(_rounds, repeats)
        compare(_record_reads, repeats)
        compare(_reads_during_rounds, repeats)
        compare(_restart, repeats)
        compare(calls.small_call_trials, 30 * repeats)
        compare(calls.batch_trials, 4 * repeats)


def _compare(
    stage: Stage,
    now: Exchange,
    before: Exchange,
    trials_on: Callable[[Exchange], _Trials],
    repeats: int,
) -> None:
    ours, theirs = trials_on(now), trials_on(before)
    for work in ours:
        seconds = medians({"now": ours[work], "before": theirs[work]}, repeats)
        ratio = seconds["now"] / seconds["before"]
        of = f"the earlier release's {duration(seconds['before'])}"
        stage.report.at_most(work, duration(seconds["now"]), ratio, _NOISE, of)


def _rounds(exchange: Exchange) -> _Trials:
    plain = f"A round over {exchange.book.positions:,} positions"
    return {plain: exchange.time_round, "A funding round": exchange.time_funding}


def _harder_round(name: str, exchange: Exchange) -> _Trials:
    return {rounds.HARDER[name][0]: rounds.round_trial(exchange)}


def _record_reads(exchange: Exchange) -> _Trials:
    reads = {
        "Streaming a round's records": streams.read_round,
        "The same as Arrow batches": streams.read_batches,
        "One account's records of a round": streams.one_account_reader(exchange.book),
    }
    return {work: partial(timed, partial(read, exchange)) for work, read in reads.items()}


def _reads_during_rounds(exchange: Exchange) -> _Trials:
    def p99() -> float:
        return calls.waits_during_rounds(exchange, rounds=7)[calls.GET_ACCOUNT]

    return {f"{calls.GET_ACCOUNT} during rounds, p99": p99}


def _restart(exchange: Exchange) -> _Trials:
    return {rounds.RESTART: exchange.time_restart}
