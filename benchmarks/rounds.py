"""Whole rounds: against the baselines, on harder books, and at ten times the size."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import count

from redis import Redis

from benchmarks import loading
from benchmarks.baselines import FLOOR_BYTES_PER_POSITION, Floor, Lua, Postgres, postgres
from benchmarks.report import Report, duration
from benchmarks.rig import Exchange, medians, timed
from posfee_engine.ledger.instruments import Kind
from posfee_engine.store import snapshots

POSFEE, FLOOR = "posfee", f"Floor: {FLOOR_BYTES_PER_POSITION} bytes a position to Redis"
POSTGRES, LUA = "PostgreSQL, one statement", "Redis, one Lua script"


def against_baselines(report: Report, plain: Exchange, repeats: int) -> None:
    book = plain.book
    with (
        closing(Redis.from_url(plain.redis_url, socket_timeout=600)) as redis,
        postgres(book) as database,
    ):
        trials = {
            POSFEE: plain.time_round,
            FLOOR: _trial(Floor(redis, book)),
            LUA: _trial(Lua(redis, book)),
        }
        if database:
            trials[POSTGRES] = _trial(database)
        seconds = report.comparison = medians(trials, repeats)
        redis.delete("lua:records")
        if database and database.fees() != int(plain.last_round.assets[0].fees.replace(".", "")):
            raise AssertionError("PostgreSQL and posfee charged different totals")

    ours = seconds[POSFEE]
    report.note(f"A round over {book.positions:,} positions, paid from balances", duration(ours))
    for name in (POSTGRES, LUA):
        if name in seconds:
            report.at_least(
                name, duration(seconds[name]), seconds[name] / ours, 25, "posfee's time"
            )
        else:
            report.note(name, "skipped: PostgreSQL is not installed")
    report.at_most(FLOOR, duration(seconds[FLOOR]), ours / seconds[FLOOR], 3, "for posfee")


def _trial(baseline: Postgres | Lua | Floor) -> Callable[[], float]:
    numbers = count()

    def trial() -> float:
        if not isinstance(baseline, Floor):
            baseline.prepare()
        return timed(partial(baseline.round, next(numbers)))

    return trial


def harder_books(report: Report, plain: Exchange, repeats: int) -> None:
    book = plain.book
    variants = {
        "Inverse instruments": (replace(book, kind=Kind.INVERSE, decimals=8), 2),
        "200 instruments": (replace(book, instruments=200), 2),
        "An 18-decimal asset, balances past 2^63": (replace(book, decimals=18), 5),
        "One such account and asset among ordinary ones": (replace(book, whale=True), 1.25),
    }
    distress, funding = "10% drawing on PnL and 1% liquidated", "A funding round"
    limits = {distress: 3, **{name: limit for name, (_, limit) in variants.items()}, funding: 1.5}
    with ExitStack() as running:
        distressed = running.enter_context(
            Exchange(plain.redis_url, replace(book, drawing=0.1, failing=0.01))
        )
        restorer = running.enter_context(distressed.engine())

        def time_distress() -> float:
            loading.restore_broke_accounts(restorer, distressed.book)
            distressed.catch_up()
            return distressed.time_round()

        trials = {POSFEE: plain.time_round, funding: plain.time_funding, distress: time_distress}
        for name, (variant, _) in variants.items():
            trials[name] = running.enter_context(Exchange(plain.redis_url, variant)).time_round
        seconds = medians(trials, repeats)
    if not distressed.last_round.assets[0].liquidated_accounts:
        raise AssertionError("the distressed book liquidated nobody")
    for name, limit in limits.items():
        report.at_most(
            name, duration(seconds[name]), seconds[name] / seconds[POSFEE], limit, "a plain round"
        )


def ten_times_larger(report: Report, plain: Exchange, repeats: int) -> None:
    book = replace(plain.book, positions=10 * plain.book.positions)
    with Exchange(plain.redis_url, book) as large:
        seconds = medians({"plain": plain.time_round, "large": large.time_round}, repeats)
        peak = large.peak_memory()
    ratio = seconds["large"] / seconds["plain"]
    report.at_most(
        f"{book.positions:,} positions", duration(seconds["large"]), ratio, 12, "a plain round"
    )
    report.under(
        "The gateway's peak memory on that book", peak / book.positions, 400, "bytes a position"
    )


def restart(report: Report, plain: Exchange, repeats: int) -> None:
    def time_warm_round() -> float:
        plain.time_round()
        return plain.time_round()

    # A gateway takes a snapshot within seconds of a bulk load, and these would not live that long.
    with plain.engine() as engine:
        give_up = time.monotonic() + 10
        while not snapshots.newest(engine.journal) and time.monotonic() < give_up:
            time.sleep(0.1)
    seconds = medians({"restart": plain.time_restart, "round": time_warm_round}, repeats)
    ratio = seconds["restart"] / seconds["round"]
    report.at_most(
        "Restart, from exec to the first answer",
        duration(seconds["restart"]),
        ratio,
        10,
        "a plain round",
    )
