"""A real gateway process on a real Redis of its own, with a book loaded through the API."""

import mmap
import os
import shutil
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Any, Self

import grpc
from redis import Redis

from benchmarks import loading
from benchmarks.book import Book
from benchmarks.timing import expect, timed
from posfee.v1 import control_pb2
from posfee.v1.control_pb2_grpc import ControlServiceStub
from posfee.v1.rounds_pb2 import Charge, Round, SimpleRate
from posfee.v1.state_pb2 import GetAccountRequest
from posfee.v1.state_pb2_grpc import StateServiceStub
from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.store import snapshots
from posfee_engine.store.journal import Journal
from posfee_gateway.client import Client
from tests.support.processes import ADMIN, ADMIN_PASSWORD, LOGIN, GatewayProcess, RedisProcess
from tests.support.rig import POSFEE

_LEDGER = "bench"
# A gateway starts such work within two seconds of the last write, and uses 1% of a core at rest.
_QUIET_SECONDS, _QUIET_CPU_SECONDS, _GLANCE, _SETTLING_PATIENCE = 2.25, 0.15, 0.25, 600
_numbers = count()


def new_id() -> str:
    return f"bench-{next(_numbers)}"


class Store(RedisProcess):
    """Redis with the shipped settings, reached over a Unix socket as the embedded server is."""

    def __init__(self, folder: Path) -> None:
        self._socket = folder / "redis.sock"
        # A rewrite of the log that one trial sets off would run during another's turn.
        super().__init__(  # type: ignore[no-untyped-call]
            folder, unixsocket=self._socket, maxmemory=0, auto_aof_rewrite_percentage=0
        )
        self.url = f"unix://{LOGIN}{self._socket}"

    def connect(self) -> Any:
        login: dict[str, Any] = {"username": ADMIN, "password": ADMIN_PASSWORD}
        return Redis(unix_socket_path=str(self._socket), socket_timeout=600, **login)


class Exchange(ExitStack):
    """Runs from `open` until it is closed. `program` is the `posfee` that serves it."""

    last_round: Round

    def __init__(
        self, folder: Path, book: Book, flags: Sequence[str] = (), program: str = POSFEE
    ) -> None:
        super().__init__()
        self.folder, self.book, self.program, self._flags = folder, book, program, flags
        self._round_numbers = count()

    def open(self) -> Self:
        self.callback(shutil.rmtree, self.folder, ignore_errors=True)
        self.store = self.enter_context(Store(self.folder / "redis"))
        settings: dict[str, Any] = {"redis_url": self.store.url, "ledger": _LEDGER}
        self.gateway = self.enter_context(
            GatewayProcess(self.folder, posfee=self.program, flags=self._flags, **settings)
        )
        self._connect()
        loading.load(self.control, self.book)
        return self

    def _connect(self) -> None:
        self.target: str = self.gateway.target
        self.client = self.enter_context(Client(self.target, timeout=600, retry_for=0))
        self.channel = self.enter_context(grpc.insecure_channel(self.target))
        self.control, self.state = ControlServiceStub(self.channel), StateServiceStub(self.channel)
        self.state.GetAccount(GetAccountRequest(account_id="system:insurance"))

    def time_restart(self) -> float:
        self.client.close()
        self.channel.close()
        self.gateway.stop()
        return timed(self.gateway.start) + timed(self._connect)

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
        self.last_round = self.control.RunPositionFeeRound(request).round
        return time.perf_counter() - started

    def time_funding(self) -> float:
        request = control_pb2.RunFundingRoundRequest(round_id=new_id(), charges=self.charges())
        return timed(lambda: self.control.RunFundingRound(request))

    def settle(self) -> None:
        """Wait for the work that a gateway does once writes pause, such as indexing accounts."""
        give_up = time.monotonic() + _SETTLING_PATIENCE
        used = deque([self._cpu_seconds()], maxlen=round(_QUIET_SECONDS / _GLANCE) + 1)
        while len(used) != used.maxlen or used[-1] - used[0] > _QUIET_CPU_SECONDS:
            expect("the gateway comes to rest", time.monotonic() < give_up, True)
            time.sleep(_GLANCE)
            used.append(self._cpu_seconds())

    def _cpu_seconds(self) -> float:
        stat = Path(f"/proc/{self.gateway.process.pid}/stat").read_text()
        user, system = stat.rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def resident_memory(self) -> int:
        pages = Path(f"/proc/{self.gateway.process.pid}/statm").read_text().split()[1]
        return int(pages) * mmap.PAGESIZE

    @contextmanager
    def journal(self) -> Iterator[Journal]:
        """Only for measuring what is stored, which the API does not tell."""
        with closing(Journal(self.store.url, _LEDGER)) as journal:
            yield journal

    def stored_bytes(self) -> int:
        """What Redis keeps for the ledger. A snapshot is left out, as the next one replaces it."""
        self.client.create_snapshot()
        with self.journal() as journal:
            snapshot = snapshots.newest(journal)
            chunks = snapshot.header.chunks if snapshot else ()
            replaced = {journal.keys.chunk(each.name) for each in chunks}
            return sum(size for key, size in self.key_sizes().items() if key not in replaced)

    def size_of(self, *names: str) -> int:
        """The bytes in these of the ledger's keys."""
        with self.journal() as journal:
            keys = [journal.keys.named(name) for name in names]
        return sum(self.store.client.memory_usage(key, samples=0) or 0 for key in keys)

    def key_sizes(self) -> dict[str, int]:
        redis = self.store.client
        return {key: redis.memory_usage(key, samples=0) or 0 for key in redis.scan_iter(count=1000)}
