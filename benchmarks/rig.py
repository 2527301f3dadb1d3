"""Real gateway processes on one real Redis, and a stopwatch."""

import re
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TypeVar

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

from benchmarks import loading
from benchmarks.book import Book
from posfee.v1 import control_pb2, state_pb2
from posfee.v1.control_pb2_grpc import ControlServiceStub
from posfee.v1.rounds_pb2 import Charge, Round, SimpleRate
from posfee.v1.state_pb2_grpc import StateServiceStub
from posfee_engine.engine import Engine
from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.store.journal import Journal

K = TypeVar("K")

POSFEE_COMMAND = str(Path(sys.executable).with_name("posfee"))
_numbers = count()


def new_id() -> str:
    return f"bench-{next(_numbers)}"


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def medians(trials: Mapping[K, Callable[[], float]], repeats: int) -> dict[K, float]:
    """Each trial returns its seconds. They take turns, so drift in the machine hits all alike.

    The first turn warms up and is dropped.
    """
    turns = [{name: trial() for name, trial in trials.items()} for _ in range(repeats + 1)]
    return {name: statistics.median(turn[name] for turn in turns[1:]) for name in trials}


def peak_memory(pid: int) -> int:
    """In bytes, or 0 once the process has ended."""
    found = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[0]) * 1024 if found else 0


class Exchange:
    """A book in a ledger of its own, behind `posfee serve`."""

    def __init__(self, redis_url: str, book: Book, flags: Sequence[str] = ()) -> None:
        self.redis_url, self.book, self.ledger, self._flags = redis_url, book, new_id(), flags
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.target = f"127.0.0.1:{free.getsockname()[1]}"
        self._round_numbers = count()

    def __enter__(self) -> "Exchange":
        with self.engine() as engine:
            loading.load(engine, self.book)
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @contextmanager
    def engine(self) -> Iterator[Engine]:
        """A second writer on the ledger, for what is not being measured."""
        with closing(Journal(self.redis_url, self.ledger)) as journal:
            yield Engine(journal)

    def start(self) -> None:
        settings = "--listen", self.target, "--redis-url", self.redis_url, "--ledger", self.ledger
        command = [POSFEE_COMMAND, "serve", *settings, *self._flags]
        self._process = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        host, port = self.target.split(":")
        while self._process.poll() is None:
            with suppress(ConnectionError), socket.create_connection((host, int(port))):
                break
            time.sleep(0.005)
        self.channel = grpc.insecure_channel(self.target)
        self.control, self.state = ControlServiceStub(self.channel), StateServiceStub(self.channel)
        self.health = HealthStub(self.channel)
        self.health.Check(HealthCheckRequest(), wait_for_ready=True, timeout=10)
        self.catch_up()

    def stop(self) -> None:
        self.channel.close()
        self._process.terminate()
        self._process.wait()

    def catch_up(self) -> None:
        self.state.GetAccount(state_pb2.GetAccountRequest(account_id="system:insurance"))

    def peak_memory(self) -> int:
        return peak_memory(self._process.pid)

    def time_restart(self) -> float:
        self.stop()
        return timed(self.start)

    def charges(self, sign: str = "") -> list[Charge]:
        book, number = self.book, next(self._round_numbers)
        return [
            Charge(
                instrument_id=book.instrument_id(each),
                simple_rate=SimpleRate(
                    rate=sign + book.rate(number, each),
                    reference_price=format_decimal(book.mark(each)),
                ),
            )
            for each in range(book.instruments)
        ]

    def time_round(self, *, rebate: bool = False) -> float:
        charges = self.charges("-" if rebate else "")
        request = control_pb2.RunPositionFeeRoundRequest(round_id=new_id(), charges=charges)
        started = time.perf_counter()
        self.last_round: Round = self.control.RunPositionFeeRound(request).round
        return time.perf_counter() - started

    def time_funding(self) -> float:
        request = control_pb2.RunFundingRoundRequest(round_id=new_id(), charges=self.charges())
        return timed(lambda: self.control.RunFundingRound(request))
