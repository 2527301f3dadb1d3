"""What each part of the benchmark is given: the options, the report, and loaded books."""

import tempfile
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from benchmarks.book import Book
from benchmarks.exchange import Exchange
from benchmarks.report import Report

FULL_SIZE = 1_000_000

_T = TypeVar("_T")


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
    _loaded: dict[Book, Exchange] = field(default_factory=dict)

    @cached_property
    def book(self) -> Book:
        return Book(self.positions)

    @cached_property
    def plain(self) -> Exchange:
        """The ordinary book, which is loaded once and shared by all parts."""
        return self.exchange(self.book)

    def scaled(self, count: int, least: int) -> int:
        """A count that is given for the full size, at this run's size."""
        return max(least, count * self.positions // FULL_SIZE)

    def chosen(self, by_row: dict[str, _T]) -> dict[str, _T]:
        return {name: each for name, each in by_row.items() if name in self.wanted}

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder))

    def exchange(self, book: Book, *flags: str, program: str = "") -> Exchange:
        """The book behind a gateway. Use it in a `with` block, to free it when the part ends."""
        if book in self._loaded and not (flags or program):
            return self._loaded.pop(book)
        exchange = Exchange(self.new_folder(), book, flags, program or self.program)
        return self.lasting.enter_context(exchange).open()

    def load_ahead(self, books: Iterable[Book]) -> None:
        """Loading is not timed, so two books load at once, before anything is measured."""
        largest_first = sorted(books, key=lambda book: -book.positions)
        with ThreadPoolExecutor(2) as pool:
            loads = {book: pool.submit(self.exchange, book) for book in largest_first}
        # A load that failed is tried again, and reported, by the part that needs it.
        self._loaded = {book: load.result() for book, load in loads.items() if not load.exception()}
