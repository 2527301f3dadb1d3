"""Whole rounds: against the baselines, on harder books, at ten times the size, and undone."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from benchmarks import loading
from benchmarks.baselines import FLOOR_BYTES_PER_POSITION, Baseline, DuckDB, Floor, Lua, postgres
from benchmarks.book import Book
from benchmarks.exchange import Exchange, Store, new_id
from benchmarks.report import Figure, duration
from benchmarks.stage import Setup, Stage, loaded
from benchmarks.timing import expect, medians, timed
from posfee.v1 import state_pb2
from posfee.v1.control_pb2 import ReverseRoundRequest
from posfee_engine.ledger.instruments import Kind

POSFEE = "posfee"
RESTART = "Restart, from exec to the first answer"
_FLOOR = f"Floor: {FLOOR_BYTES_PER_POSITION} bytes a position to Redis"
_UNTUNED = "DuckDB with its default settings"
# By row: what it is called, and how many times posfee's round it should take at least.
_RIVALS = {
    "duckdb": ("DuckDB on a file, one transaction", 2),
    "postgres": ("PostgreSQL, one statement", 25),
    "lua": ("Redis, one Lua script", 25),
}
# By row: what it is called, and how many times a plain round it may take at most.
HARDER = {
    "distress": ("10% drawing on PnL and 1% liquidated", 3),
    "inverse": ("Inverse instruments", 2),
    "instruments": ("200 instruments", 2),
    "decimals": ("An 18-decimal asset, balances past 2^63", 5),
    "whale": ("One such account and asset among ordinary ones", 1.25),
    "funding": ("A funding round", 1.5),
}


def harder(book: Book) -> dict[str, Book]:
    """By row."""
    return {
        "distress": replace(book, drawing=0.1, failing=0.01),
        "inverse": replace(book, kind=Kind.INVERSE, decimals=8),
        "instruments": replace(book, instruments=200),
        "decimals": replace(book, decimals=18),
        "whale": replace(book, whale=True),
    }


def harder_setups(stage: Stage) -> list[Setup[Exchange]]:
    return [loaded(book) for book in stage.chosen(harder(stage.book)).values()]


def large_setups(stage: Stage) -> list[Setup[Exchange]]:
    return [loaded(Book(10 * stage.positions))]


def against_baselines(stage: Stage) -> None:
    """This must run the shared book's first rounds, so that all charge the same rates."""
    plain, report = stage.plain, stage.report
    with ExitStack() as running:
        baselines = _open_baselines(stage, running)
        trials = {name: _trial(baseline) for name, baseline in baselines.items()}
        seconds = medians({POSFEE: partial(_time_and_settle, plain), **trials}, stage.repeats)
        charged = int(plain.last_round.assets[0].fees.replace(".", ""))
        for name, baseline in baselines.items():
            expect(f"{name} agrees with posfee's total", baseline.agrees_with(charged), True)

    ours = report.comparison[POSFEE] = seconds[POSFEE]
    report.note(f"A round over {stage.positions:,} positions, paid from balances", duration(ours))
    for name, (work, least) in stage.chosen(_RIVALS).items():
        if theirs := seconds.get(name):
            report.comparison[work] = theirs
            report.at_least(work, duration(theirs), theirs / ours, least, "posfee's time")
        else:
            report.note(work, "skipped: it is not installed")
    if untuned := seconds.get(_UNTUNED):
        report.note(_UNTUNED, duration(untuned), f"{untuned / ours:.2f}x posfee's time")
    if floor := seconds.get("floor"):
        report.comparison[_FLOOR] = floor
        report.at_most(_FLOOR, duration(floor), ours / floor, 3, "for posfee")


def _time_and_settle(exchange: Exchange) -> float:
    """Or the gateway would index the round's records during a rival's turn, and slow it."""
    seconds = exchange.time_round()
    exchange.settle()
    return seconds


def _open_baselines(stage: Stage, running: ExitStack) -> dict[str, Baseline]:
    book, store = stage.book, running.enter_context(Store(stage.new_folder()))
    redis = running.enter_context(closing(store.connect()))
    openers: dict[str, Callable[[], Baseline | None]] = {
        "duckdb": lambda: running.enter_context(closing(DuckDB(store.folder / "fees.db", book))),
        "floor": lambda: Floor(redis, book),
        "lua": lambda: Lua(redis, book),
        "postgres": lambda: running.enter_context(postgres(book)),
    }
    opened = {name: found for name, opener in stage.chosen(openers).items() if (found := opener())}
    if "duckdb" in opened:
        untuned = DuckDB(store.folder / "untuned.db", book, tuned=False)
        opened[_UNTUNED] = running.enter_context(closing(untuned))
    return opened


def _trial(baseline: Baseline) -> Callable[[], float]:
    numbers = count()

    def trial() -> float:
        baseline.prepare()
        return timed(partial(baseline.round, next(numbers)))

    return trial


def harder_books(stage: Stage) -> None:
    plain = stage.plain
    trials = {POSFEE: plain.time_round, **stage.chosen({"funding": plain.time_funding})}
    with ExitStack() as running:
        for name, book in stage.chosen(harder(stage.book)).items():
            trials[name] = round_trial(running.enter_context(stage.take(loaded(book))))
        # Seven trials vary by more than the closest of these targets allows.
        seconds = medians(trials, 3 * stage.repeats)
    for name, (work, most) in stage.chosen(HARDER).items():
        ratio = seconds[name] / seconds[POSFEE]
        stage.report.at_most(work, duration(seconds[name]), ratio, most, "a plain round")


def round_trial(exchange: Exchange) -> Callable[[], float]:
    return partial(_time_distress, exchange) if exchange.book.failing else exchange.time_round


def _time_distress(exchange: Exchange) -> float:
    """First undo the last round's draws and liquidations, so that this one meets them all again."""
    columns = exchange.book.columns
    rows = np.flatnonzero(columns.balance[columns.account] == 0)
    requests = loading.position_requests(exchange.book, rows, new_id())
    loading.send_all(exchange.control.SetPositions, requests)
    seconds = exchange.time_round()
    expect("some were liquidated", exchange.last_round.assets[0].liquidated_accounts > 0, True)
    return seconds


def ten_times_larger(stage: Stage) -> None:
    with stage.take(*large_setups(stage)) as large:
        trials = {"plain": stage.plain.time_round, "large": large.time_round}
        seconds = medians(trials, stage.repeats)
        peak, positions = large.gateway.peak_memory(), large.book.positions
    ratio = seconds["large"] / seconds["plain"]
    stage.report.at_most(
        f"{positions:,} positions", duration(seconds["large"]), ratio, 12, "a plain round"
    )
    stage.report.under(Figure.PEAK_MEMORY, peak / positions, 400, "bytes a position")


def after_a_round(stage: Stage) -> None:
    """Each turn starts with a round, which also puts any earlier ranking by risk out of date."""
    plain = stage.plain

    def time_risk() -> float:
        order = state_pb2.ACCOUNT_ORDER_RISK
        request = state_pb2.ListAccountsRequest(asset_id=loading.ASSET, order=order)
        return timed(lambda: expect("page", len(plain.state.ListAccounts(request).accounts), 50))

    def time_reversal() -> float:
        request = ReverseRoundRequest(round_id=plain.last_round.round_id, reversal_id=new_id())
        return timed(partial(plain.control.ReverseRound, request))

    trials = stage.chosen({"risk": time_risk, "reversal": time_reversal})
    seconds = medians({POSFEE: plain.time_round, **trials}, stage.repeats)
    rows = {"reversal": ("Reversing a round", 2), "risk": ("The first page of the risk list", 1)}
    for name, (work, most) in stage.chosen(rows).items():
        ratio = seconds[name] / seconds[POSFEE]
        stage.report.at_most(work, duration(seconds[name]), ratio, most, "a plain round")


def restart(stage: Stage) -> None:
    plain = stage.plain

    def time_warm_round() -> float:
        plain.time_round()
        return plain.time_round()

    seconds = medians({"restart": plain.time_restart, "round": time_warm_round}, stage.repeats)
    stage.report.at_most(
        RESTART,
        duration(seconds["restart"]),
        seconds["restart"] / seconds["round"],
        10,
        "a plain round",
    )
