"""What each part of the benchmark is given: the options, the report, and loaded books."""

import tempfile
from collections.abc import Callable, Collection, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

from benchmarks.book import Book
from benchmarks.exchange import Exchange
from benchmarks.report import Report

FULL_SIZE, FULL_REPEATS = 1_000_000, 7

_T = TypeVar("_T")


@dataclass(frozen=True)
class Setup(Generic[_T]):
    """Work that is not timed, so it may be done ahead.

    `build(stage, *arguments)` returns an Exchange, or something that has one as its `exchange`.
    """

    build: Callable[..., _T]
    arguments: tuple[Hashable, ...]
    # About how long it takes, counted in positions loaded. The longest starts first.
    cost: int


def loaded(book: Book, program: str = "") -> Setup[Exchange]:
    return Setup(_load, (book, program), book.positions)


def _load(stage: "Stage", book: Book, program: str) -> Exchange:
    exchange = stage.exchange(book, program=program)
    # The gateway would take this snapshot by itself, while something else was being timed.
    exchange.client.create_snapshot()
    return exchange


@dataclass
class Stage:
    positions: int
    repeats: int
    # The names of the rows to measure.
    wanted: Collection[str]
    # The `posfee` that is measured, and an older one to compare it with.
    program: str
    against: str | None
    folder: Path
    # Closed at the end of the run.
    lasting: ExitStack
    report: Report = field(default_factory=Report)
    _ready: dict[Setup[Any], Any] = field(default_factory=dict)

    @cached_property
    def book(self) -> Book:
        return Book(self.positions)

    @cached_property
    def plain(self) -> Exchange:
        """The ordinary book, which is loaded once and shared by all parts."""
        return self.take(loaded(self.book))

    def scaled(self, count: int, least: int) -> int:
        """A count that is given for the full size, at this run's size."""
        return max(least, count * self.positions // FULL_SIZE)

    def chosen(self, by_row: dict[str, _T]) -> dict[str, _T]:
        return {name: each for name, each in by_row.items() if name in self.wanted}

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder))

    def exchange(self, book: Book, *flags: str, program: str = "") -> Exchange:
        """The book behind a gateway. Use it in a `with` block, to free it when the part ends."""
        exchange = Exchange(self.new_folder(), book, flags, program or self.program)
        return self.lasting.enter_context(exchange).open()

    def take(self, setup: Setup[_T]) -> _T:
        """What was built ahead, or else a new one."""
        if setup in self._ready:
            ready: _T = self._ready.pop(setup)
            _exchange_of(ready).gateway.resume()
            return ready
        return setup.build(self, *setup.arguments)

    def build_ahead(self, setups: Iterable[Setup[Any]]) -> None:
        """Two at once, while nothing is being measured."""
        longest_first = sorted(dict.fromkeys(setups), key=lambda setup: -setup.cost)
        pool = ThreadPoolExecutor(2)
        try:
            builds = {setup: pool.submit(self._build_and_pause, setup) for setup in longest_first}
            # One that failed is tried again, and reported, by the part that needs it.
            self._ready = {each: it.result() for each, it in builds.items() if not it.exception()}
        finally:
            # After Ctrl-C, those under way end when their gateways are stopped.
            pool.shutdown(wait=False, cancel_futures=True)

    def _build_and_pause(self, setup: Setup[_T]) -> _T:
        """An idle gateway still looks at its journal, and twenty of them would slow every trial."""
        built = self.take(setup)
        _exchange_of(built).settle()
        _exchange_of(built).gateway.pause()
        return built


def _exchange_of(built: Any) -> Exchange:
    exchange: Exchange = getattr(built, "exchange", built)
    return exchange
