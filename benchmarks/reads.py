"""Reads that must not grow with what does not concern them, nor hold up a write."""

import statistics
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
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
from benchmarks.stage import Stage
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


def state_streams(stage: Stage) -> None:
    with stage.exchange(Book(stage.scaled(400_000, 1_000))) as exchange:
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


def deposits_under_polling(stage: Stage) -> None:
    with stage.exchange(Book(stage.scaled(100_000, 4_000), _POLLED_INSTRUMENTS)) as exchange:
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


def quiet_account(stage: Stage) -> None:
    """Two ledgers hold the same five records of one account. One has ten times the rest."""
    with ExitStack() as running:
        ledgers, ends = {}, {}
        for stretches in (1, 10):
            archive = f"--archive-dir={stage.new_folder()}"
            exchange = running.enter_context(stage.exchange(Book(4_000), archive))
            ledgers[stretches] = exchange, archive
            ends[stretches] = _write_history(exchange, stretches, stage.scaled(_STRETCH, 20))

        def compare(work: str, read: Callable[[Exchange, str], int]) -> None:
            def trial(stretches: int) -> float:
                return timed(lambda: expect("records", read(*ledgers[stretches]), _QUIET_RECORDS))

            seconds = medians({each: partial(trial, each) for each in ledgers}, stage.repeats)
            ratio = seconds[10] / seconds[1]
            stage.report.at_most(work, duration(seconds[10]), ratio, 2, "a tenth of the history")

        compare("A quiet account's records", _stream_quiet_account)
        for stretches, (exchange, _) in ledgers.items():
            for end in ends[stretches]:
                exchange.client.archive_records(through_sequence=end)
        compare("The same from the archive", _export_quiet_account)


def _write_history(exchange: Exchange, stretches: int, batches: int) -> list[int]:
    """Returns the last sequence of each stretch."""
    feed, ends = Feed(exchange), []
    deposit = models.Adjustment(account_id=_QUIET, asset_id=ASSET, amount=Decimal(1))
    for number in range(stretches * batches):
        if number % (stretches * batches // _QUIET_RECORDS) == 0:
            exchange.client.adjust_balances([deposit])
        receipt = exchange.control.RecordTrades(feed.request(_FILLS)).receipt
        if number % 10 == 0:
            exchange.time_round()
        if (number + 1) % batches == 0:
            ends.append(receipt.last_sequence)
    return ends


def _stream_quiet_account(exchange: Exchange, archive: str) -> int:
    return sum(len(reply.records) for reply in exchange.client.record_messages(account_id=_QUIET))


def _export_quiet_account(exchange: Exchange, archive: str) -> int:
    """In this process, because the time that a command takes to start would hide the rest."""
    rows = Cli(exchange.target)(f"export records - --format csv --account {_QUIET} {archive}")
    return len(rows.splitlines()) - 1
