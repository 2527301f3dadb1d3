"""Reads that must not grow with what does not concern them, nor hold up a write."""

import statistics
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from decimal import Decimal
from functools import partial

import grpc
import pyarrow as pa

from benchmarks.book import Book
from benchmarks.calls import Calls
from benchmarks.exchange import Exchange
from benchmarks.fills import Feed
from benchmarks.loading import ASSET
from benchmarks.report import duration
from benchmarks.stage import Setup, Stage, loaded
from benchmarks.streams import read_round
from benchmarks.timing import expect, medians, timed
from posfee.v1 import state_pb2
from posfee_gateway.client import models
from tests.support.cli import Cli

_POLLERS, _POLLED_INSTRUMENTS, _DEPOSITS = 4, 1_000, 21
_SLOW_READERS = 8
_QUIET, _QUIET_RECORDS = "quiet", 5
# A stretch of history: this many batches of fills, and a round after every tenth.
_STRETCH, _FILLS = 200, 100


def state_setups(stage: Stage) -> list[Setup[Exchange]]:
    return [loaded(Book(stage.scaled(400_000, 1_000)))]


def state_streams(stage: Stage) -> None:
    with stage.take(*state_setups(stage)) as exchange:
        positions = exchange.book.positions
        exchange.time_round()

        def read_rows() -> None:
            parts = exchange.state.StreamStateOfWorld(state_pb2.StreamStateOfWorldRequest())
            accounts = next(parts).account_count
            expect("accounts", sum(len(part.accounts) for part in parts), accounts)

        def read_batches() -> None:
            parts = exchange.state.StreamStateBatches(state_pb2.StreamStateBatchesRequest())
            tables = (
                (part.kind, pa.ipc.open_stream(part.arrow_ipc).read_all())
                for part in parts
                if part.kind
            )
            rows = sum(table.num_rows for kind, table in tables if kind == "positions")
            expect("positions", rows, positions)

        def after_a_write(read: Callable[[], None]) -> float:
            """So that nothing which the gateway made for the last reader can be used again."""
            Calls(exchange).deposit()
            return timed(read)

        works: dict[str, Callable[[], None]]
        works = {"records": partial(read_round, exchange), "rows": read_rows}
        works |= stage.chosen({"state-batches": read_batches})
        trials = {name: partial(after_a_write, work) for name, work in works.items()}
        seconds = medians(trials, stage.repeats)
        held = _memory_of_a_slow_reader(exchange)
    stage.report.at_most(
        f"`StreamStateOfWorld` of {positions:,} positions",
        duration(seconds["rows"]),
        seconds["rows"] / seconds["records"],
        2,
        "streaming their round's records",
    )
    if batches := seconds.get("state-batches"):
        ratio = seconds["rows"] / batches
        stage.report.at_least("`StreamStateBatches`", duration(batches), ratio, 10, "as fast")
    stage.report.note("Gateway memory for each further slow reader", f"{held / 2**20:.1f} MiB")


def _memory_of_a_slow_reader(exchange: Exchange) -> float:
    """Each reader starts after a write of its own, and stops after its first accounts."""
    # The gateway keeps memory that it has freed, which would hide what the readers take.
    exchange.time_restart()
    calls, readers, resident = Calls(exchange), [], []
    for _ in range(_SLOW_READERS):
        calls.deposit()
        readers.append(exchange.state.StreamStateOfWorld(state_pb2.StreamStateOfWorldRequest()))
        next(readers[-1]), next(readers[-1])
        resident.append(exchange.resident_memory())
    for reader in readers:
        reader.cancel()
    return (resident[-1] - resident[0]) / (_SLOW_READERS - 1)


def polling_setups(stage: Stage) -> list[Setup[Exchange]]:
    return [loaded(Book(stage.scaled(100_000, 4_000), _POLLED_INSTRUMENTS))]


def deposits_under_polling(stage: Stage) -> None:
    with stage.take(*polling_setups(stage)) as exchange:
        calls = Calls(exchange)

        def quiet() -> float:
            return statistics.median(calls.deposit() for _ in range(_DEPOSITS))

        def polled() -> float:
            with _polling(exchange.target):
                return quiet()

        seconds = medians({"quiet": quiet, "polled": polled}, stage.repeats)
    stage.report.at_most(
        f"A deposit while {_POLLERS} clients poll a world of {_POLLED_INSTRUMENTS:,} instruments",
        duration(seconds["polled"]),
        seconds["polled"] / seconds["quiet"],
        10,
        "a quiet one",
    )


@contextmanager
def _polling(target: str) -> Iterator[None]:
    """Each client asks again as soon as it is answered, and takes no time to read the reply."""
    started, done = threading.Barrier(_POLLERS + 1, timeout=60), threading.Event()

    def poll() -> None:
        with grpc.insecure_channel(target, [("grpc.use_local_subchannel_pool", 1)]) as channel:
            ask: grpc.UnaryUnaryMultiCallable[bytes, bytes]
            ask = channel.unary_unary("/posfee.v1.StateService/GetStateOfWorld")
            ask(b"")
            started.wait()
            while not done.is_set():
                ask(b"")

    with ThreadPoolExecutor(_POLLERS) as pool:
        pollers = [pool.submit(poll) for _ in range(_POLLERS)]
        try:
            started.wait()
            yield
        finally:
            done.set()
    for poller in pollers:
        poller.result()


class _History:
    """A ledger with five records of one account, among this many stretches of other people's."""

    def __init__(self, stage: Stage, stretches: int) -> None:
        self._archive_flag = f"--archive-dir={stage.new_folder()}"
        self.exchange = exchange = stage.exchange(Book(4_000), self._archive_flag)
        self._stretch_ends = []
        feed, batches = Feed(exchange), stage.scaled(_STRETCH, 20)
        # So few accounts pay all the fees that the book's own balances would run out.
        exchange.client.adjust_balances(
            models.Adjustment(account_id=who, asset_id=ASSET, amount=Decimal(100_000))
            for who in map(exchange.book.account_id, range(exchange.book.accounts))
        )
        deposit = models.Adjustment(account_id=_QUIET, asset_id=ASSET, amount=Decimal(1))
        for number in range(stretches * batches):
            if number % (stretches * batches // _QUIET_RECORDS) == 0:
                exchange.client.adjust_balances([deposit])
            receipt = exchange.control.RecordTrades(feed.request(_FILLS)).receipt
            if number % 10 == 0:
                exchange.time_round()
            if (number + 1) % batches == 0:
                self._stretch_ends.append(receipt.last_sequence)

    def archive(self) -> None:
        for end in self._stretch_ends:
            self.exchange.client.archive_records(through_sequence=end)

    def stream(self) -> int:
        replies = self.exchange.client.record_messages(account_id=_QUIET)
        return sum(len(reply.records) for reply in replies)

    def export(self) -> int:
        """In this process, because the time that a command takes to start would hide the rest."""
        command = f"export records - --format csv --account {_QUIET} {self._archive_flag}"
        return len(Cli(self.exchange.target)(command).splitlines()) - 1


def history_setups(stage: Stage) -> list[Setup[_History]]:
    cost = 500 * stage.scaled(_STRETCH, 20)
    return [Setup(_History, (stretches,), stretches * cost) for stretches in (1, 10)]


def quiet_account(stage: Stage) -> None:
    short, long = map(stage.take, history_setups(stage))

    def compare(work: str, read: Callable[[_History], int]) -> None:
        def trial(history: _History) -> float:
            return timed(lambda: expect("records", read(history), _QUIET_RECORDS))

        seconds = medians({each: partial(trial, each) for each in (short, long)}, stage.repeats)
        ratio = seconds[long] / seconds[short]
        stage.report.at_most(work, duration(seconds[long]), ratio, 2, "a tenth of the history")

    with short.exchange, long.exchange:
        compare("A quiet account's records", _History.stream)
        short.archive()
        long.archive()
        compare("The same from the archive", _History.export)
