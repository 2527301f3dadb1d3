"""Small calls on a large book: they must not feel its size, nor a round that is running."""

import random
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

from benchmarks.exchange import Exchange, new_id
from benchmarks.fills import FIVE_FEES
from benchmarks.loading import ASSET
from benchmarks.report import duration, per_second
from benchmarks.stage import Stage
from benchmarks.timing import medians, timed
from posfee.v1 import control_pb2 as control
from posfee.v1 import minority_rebates_pb2 as minority
from posfee.v1 import trade_fees_pb2 as fees
from posfee.v1.ledger_pb2 import Instrument
from posfee.v1.minority_rebates_pb2_grpc import MinorityRebateServiceStub
from posfee.v1.rounds_pb2 import Charge, SimpleRate
from posfee.v1.state_pb2 import GetAccountRequest
from posfee_engine.ledger.decimals import format_decimal

GET_ACCOUNT = "`GetAccount`"

_SMALL_BOOK = 1_000
_BATCH = 1_000
_FREE, _WITH_FEES = f"Free fills in batches of {_BATCH:,}", "The same with all five fees"
_READ_INTERVAL = 0.01


class Calls:
    """Each method builds a request on random accounts, and times the call alone."""

    def __init__(self, exchange: Exchange) -> None:
        self.exchange, self.book = exchange, exchange.book
        self._random = random.Random(7)

    def accounts(self, count: int) -> list[str]:
        return [
            self.book.account_id(each)
            for each in self._random.sample(range(self.book.accounts), count)
        ]

    def fills(self, count: int = 1, instrument: int = 0) -> float:
        request = control.RecordTradesRequest(request_id=new_id())
        for _ in range(count):
            buyer, seller = self.accounts(2)
            request.trades.add(
                trade_id=new_id(),
                instrument_id=self.book.instrument_id(instrument),
                buyer_account_id=buyer,
                seller_account_id=seller,
                size=self._random.randint(1, 100),
                price=f"{int(self.book.mark(instrument))}.{self._random.randint(0, 99):02d}",
                aggressor=fees.AGGRESSOR_BUYER,
            )
        return timed(partial(self.exchange.control.RecordTrades, request))

    def deposit(self) -> float:
        request = control.AdjustBalancesRequest(request_id=new_id())
        request.adjustments.add(account_id=self.accounts(1)[0], asset_id=ASSET, amount="25")
        return timed(partial(self.exchange.control.AdjustBalances, request))

    def read(self) -> float:
        request = GetAccountRequest(account_id=self.accounts(1)[0])
        return timed(partial(self.exchange.state.GetAccount, request))

    def open_small_market(self) -> None:
        margins: dict[str, Any] = {
            "initial_margin_rate": "0.01",
            "maintenance_margin_rate": "0.005",
        }
        instrument = Instrument(id="SMALL", settlement_asset_id=ASSET, mark_price="1", **margins)
        self.exchange.control.CreateInstrument(
            control.CreateInstrumentRequest(instrument=instrument)
        )
        request = control.SetPositionsRequest(request_id=new_id())
        for account in self.accounts(100):
            request.positions.add(
                account_id=account, instrument_id="SMALL", size=100, entry_price="1"
            )
        self.exchange.control.SetPositions(request)

    def small_round(self) -> float:
        charge = Charge(
            instrument_id="SMALL", simple_rate=SimpleRate(rate="0.0001", reference_price="1")
        )
        request = control.RunPositionFeeRoundRequest(round_id=new_id(), charges=[charge])
        return timed(partial(self.exchange.control.RunPositionFeeRound, request))

    def open_cycles(self) -> None:
        schedule = minority.MinoritySchedule(
            venue_account_id="system:insurance", max_entitlement="0.5", insurance_entitlement="0.2"
        )
        self._minority = MinorityRebateServiceStub(self.exchange.channel)
        self._minority.SetMinoritySchedule(
            minority.SetMinorityScheduleRequest(
                instrument_id=self.book.instrument_id(2), schedule=schedule
            )
        )
        request = control.AdjustBalancesRequest(request_id=new_id())
        for each in range(10):
            request.adjustments.add(account_id=f"taker-{each}", asset_id=ASSET, amount="100000")
        self.exchange.control.AdjustBalances(request)

    def cycle(self) -> float:
        price = format_decimal(self.book.mark(2))
        request = minority.RunMatchingCycleRequest(
            instrument_id=self.book.instrument_id(2), cycle_id=new_id(), oracle_price=price
        )
        for each in range(10):
            intent = (
                minority.ORDER_INTENT_OPEN_LONG if each < 7 else minority.ORDER_INTENT_OPEN_SHORT
            )
            request.orders.add(
                order_id=new_id(),
                account_id=f"taker-{each}",
                intent=intent,
                size=50,
                threshold=price,
            )
        return timed(partial(self._minority.RunMatchingCycle, request))


def small_call_trials(exchange: Exchange) -> dict[str, Callable[[], float]]:
    calls = Calls(exchange)
    calls.open_small_market()
    calls.open_cycles()
    return {
        "One fill": calls.fills,
        "One deposit": calls.deposit,
        GET_ACCOUNT: calls.read,
        "A round over 100 positions": calls.small_round,
        "A matching cycle of 10 orders": calls.cycle,
    }


def batch_trials(exchange: Exchange) -> dict[str, Callable[[], float]]:
    calls = Calls(exchange)
    exchange.client.set_trade_fee_schedule(exchange.book.instrument_id(1), FIVE_FEES)
    return {_FREE: partial(calls.fills, _BATCH, 0), _WITH_FEES: partial(calls.fills, _BATCH, 1)}


def small_calls(stage: Stage) -> None:
    report, plain, repeats = stage.report, stage.plain, stage.repeats
    with stage.exchange(replace(plain.book, positions=_SMALL_BOOK)) as exchange:
        small, large = small_call_trials(exchange), small_call_trials(plain)
        for work in large:
            seconds = medians({"small": small[work], "large": large[work]}, 30 * repeats)
            ratio = seconds["large"] / seconds["small"]
            report.at_most(
                work, duration(seconds["large"]), ratio, 1.5, f"a book of {_SMALL_BOOK:,}"
            )
    batch = medians(batch_trials(plain), 4 * repeats)
    report.note(_FREE, per_second(_BATCH, batch[_FREE]))
    ratio = batch[_FREE] / batch[_WITH_FEES]
    report.at_least(_WITH_FEES, per_second(_BATCH, batch[_WITH_FEES]), ratio, 0.5, "the free rate")


def reads_during_rounds(stage: Stage) -> None:
    round_seconds = medians({"round": stage.plain.time_round}, stage.repeats)["round"]
    for name, p99 in waits_during_rounds(stage.plain, 3 * stage.repeats).items():
        stage.report.at_most(
            f"{name} during rounds, p99", duration(p99), p99 / round_seconds, 0.2, "a plain round"
        )


def waits_during_rounds(exchange: Exchange, rounds: int) -> dict[str, float]:
    """The 99th percentile of each kind of read.

    Reads go out on a fixed schedule, so one that is stuck does not hide those behind it.
    """
    calls, health = Calls(exchange), HealthStub(exchange.channel)
    waits: dict[str, list[float]] = {GET_ACCOUNT: [], "A health check": []}

    def send(name: str, method: Any, request: object) -> Any:
        sent, call = time.perf_counter(), method.future(request)
        call.add_done_callback(lambda _: waits[name].append(time.perf_counter() - sent))
        return call

    with ThreadPoolExecutor(1) as background:
        running = background.submit(lambda: [exchange.time_round() for _ in range(rounds)])
        reads = []
        while not running.done():
            account = GetAccountRequest(account_id=calls.accounts(1)[0])
            reads.append(send(GET_ACCOUNT, exchange.state.GetAccount, account))
            reads.append(send("A health check", health.Check, HealthCheckRequest()))
            time.sleep(_READ_INTERVAL)
        for each in (running, *reads):
            each.result()
    return {
        name: statistics.quantiles(seconds, n=100, method="inclusive")[98]
        for name, seconds in waits.items()
    }
