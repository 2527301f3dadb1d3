"""A venue's feed of fills: in batches, one a call, and through the client's `submit`."""

import random
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import grpc

from benchmarks import bare_server
from benchmarks.book import Book
from benchmarks.exchange import Exchange, Store, new_id
from benchmarks.loading import ASSET
from benchmarks.lua_fills import LuaFills
from benchmarks.report import Figure, per_second
from benchmarks.stage import Setup, Stage, loaded
from benchmarks.timing import medians, timed
from posfee.v1.control_pb2 import RecordTradesRequest
from posfee.v1.control_pb2_grpc import ControlServiceStub
from posfee.v1.trade_fees_pb2 import AGGRESSOR_BUYER, AGGRESSOR_SELLER, Trade
from posfee_gateway.client import models
from tests.support.rig import Process, eventually

FIVE_FEES = models.TradeFeeSchedule(
    maker=Decimal("0.00025"),
    infrastructure=Decimal("0.0005"),
    liquidity=Decimal("0.001"),
    treasury=Decimal("0.0001"),
    buyback=Decimal("0.0001"),
)

_BATCH, _IN_FLIGHT = 5_000, 32
_MAKERS = [f"maker-{number}" for number in range(5)]


class Feed:
    """Seeded fills on all of a book's instruments, each between a random taker and a busy maker."""

    def __init__(self, exchange: Exchange) -> None:
        self._book = book = exchange.book
        self._random, self._numbers = random.Random(7), count(10**11)
        self._marks = [float(book.mark(each)) for each in range(book.instruments)]
        for each in range(book.instruments):
            exchange.client.set_trade_fee_schedule(book.instrument_id(each), FIVE_FEES)
        exchange.client.adjust_balances(
            models.Adjustment(account_id=maker, asset_id=ASSET, amount=Decimal(10**8))
            for maker in _MAKERS
        )

    def fill(self) -> Trade:
        book, random = self._book, self._random
        instrument, taker_buys = random.randrange(book.instruments), random.random() < 0.5
        taker, maker = book.account_id(random.randrange(book.accounts)), random.choice(_MAKERS)
        return Trade(
            trade_id=str(next(self._numbers)),
            instrument_id=book.instrument_id(instrument),
            buyer_account_id=taker if taker_buys else maker,
            seller_account_id=maker if taker_buys else taker,
            size=random.randint(1, 100),
            # Six significant digits, within 0.1% of the mark.
            price=f"{self._marks[instrument] * random.uniform(0.999, 1.001):.6g}",
            aggressor=AGGRESSOR_BUYER if taker_buys else AGGRESSOR_SELLER,
        )

    def request(self, fills: int) -> RecordTradesRequest:
        return RecordTradesRequest(request_id=new_id(), trades=[self.fill() for _ in range(fills)])


@contextmanager
def _bare_server(folder: Path) -> Iterator[ControlServiceStub]:
    with Process(folder, [sys.executable, "-P", bare_server.__file__]) as server:
        eventually(lambda: server.output().endswith("\n"))
        with grpc.insecure_channel(server.output().split()[-1]) as channel:
            yield ControlServiceStub(channel)


def setups(stage: Stage) -> list[Setup[Exchange]]:
    return [loaded(Book(stage.scaled(200_000, 4_000)))]


def feeds(stage: Stage) -> None:
    with stage.take(*setups(stage)) as exchange:
        feed = Feed(exchange)
        if "fill-batches" in stage.wanted:
            _against_lua(stage, exchange, feed)
        if "fill-bytes" in stage.wanted:
            _bytes_stored(stage, exchange, feed)
        if {"single-fills", "submit"} & set(stage.wanted):
            _against_bare_server(stage, exchange, feed)


def _against_lua(stage: Stage, exchange: Exchange, feed: Feed) -> None:
    def ours() -> float:
        return timed(partial(exchange.control.RecordTrades, feed.request(_BATCH)))

    with Store(stage.new_folder()) as store, closing(store.connect()) as redis:
        lua = LuaFills(redis, exchange.book)
        trials = {"posfee": ours, "lua": lambda: lua.time(feed.request(_BATCH).trades)}
        seconds = medians(trials, 3 * stage.repeats)
    stage.report.note("A Lua script that only stores fills", per_second(_BATCH, seconds["lua"]))
    stage.report.at_least(
        f"Fills with five fees in batches of {_BATCH:,}, {exchange.book.accounts:,} accounts",
        per_second(_BATCH, seconds["posfee"]),
        seconds["lua"] / seconds["posfee"],
        1.5,
        "that script",
    )


def _bytes_stored(stage: Stage, exchange: Exchange, feed: Feed) -> None:
    def growth(requests: list[RecordTradesRequest], *keys: str) -> tuple[float, float]:
        """The bytes that each fill adds to Redis, and to these of the ledger's keys."""

        def sizes() -> tuple[int, int]:
            exchange.settle()
            return exchange.stored_bytes(), exchange.size_of(*keys)

        before = sizes()
        for request in requests:
            exchange.control.RecordTrades(request)
        after, fills = sizes(), sum(len(request.trades) for request in requests)
        return (after[0] - before[0]) / fills, (after[1] - before[1]) / fills

    report, batches = stage.report, range(stage.scaled(20, 4))
    whole, trade_id = growth([feed.request(_BATCH) for _ in batches], "trade_log")
    report.under(Figure.FILL, whole, 100, "bytes")
    report.note(Figure.TRADE_ID, f"{trade_id:.1f} bytes")

    requests = [feed.request(_BATCH) for _ in batches]
    for trade in (trade for request in requests for trade in request.trades):
        trade.trade_id = str(uuid.uuid4())
    whole, trade_id = growth(requests, "trade_log")
    report.note(Figure.UUID_FILL, f"{whole:.0f} bytes")
    report.note(Figure.UUID, f"{trade_id:.1f} bytes")

    whole, request_id = growth([feed.request(1) for _ in range(500)], "requests", "expiring")
    report.note(Figure.LONE_FILL, f"{whole:,.0f} bytes")
    report.note(Figure.REQUEST_ID, f"{request_id:.0f} bytes")


def _against_bare_server(stage: Stage, exchange: Exchange, feed: Feed) -> None:
    calls, submitted = stage.scaled(2_000, 400), stage.scaled(20_000, 4_000)

    def single_fills(stub: ControlServiceStub) -> float:
        requests = [feed.request(1) for _ in range(calls)]
        return timed(partial(_keep_in_flight, stub.RecordTrades, requests)) / calls

    def submit() -> float:
        trades = [models.Trade.from_message(feed.fill()) for _ in range(submitted)]
        return timed(partial(_submit_all, exchange, trades)) / submitted

    with _bare_server(stage.new_folder()) as bare:
        trials: dict[str, Callable[[], float]]
        trials = {"single-fills": partial(single_fills, exchange.control), "submit": submit}
        trials = {"bare": partial(single_fills, bare), **stage.chosen(trials)}
        seconds = medians(trials, stage.repeats)
    stage.report.note("A Python gRPC server that does nothing", per_second(1, seconds["bare"]))
    rows = {
        "single-fills": (f"One fill a call, {_IN_FLIGHT} calls in flight", 0.4),
        "submit": ("One `submit` a fill, through the Python client", 5),
    }
    for name, (work, target) in stage.chosen(rows).items():
        ratio = seconds["bare"] / seconds[name]
        stage.report.at_least(work, per_second(1, seconds[name]), ratio, target, "that server")


def _keep_in_flight(method: Any, requests: Iterable[RecordTradesRequest]) -> None:
    places, calls = threading.Semaphore(_IN_FLIGHT), []
    for request in requests:
        places.acquire()
        calls.append(method.future(request))
        calls[-1].add_done_callback(lambda _: places.release())
    for call in calls:
        call.result()


def _submit_all(exchange: Exchange, trades: list[models.Trade]) -> None:
    for result in [exchange.client.submit(trade) for trade in trades]:
        result.result()
