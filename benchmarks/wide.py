"""Accounts that hold very many instruments, and instruments that have very many providers."""

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from itertools import count

from benchmarks.book import Book
from benchmarks.exchange import Exchange, new_id
from benchmarks.loading import ASSET
from benchmarks.report import Figure, duration
from benchmarks.stage import Setup, Stage
from benchmarks.timing import medians, timed
from posfee.v1.control_pb2 import SetPositionsRequest
from posfee_gateway.client import models

_NARROW, _WIDE = 200, 2_000
_PROVIDERS, _SAMPLES = 10, 100
_MANY_PROVIDERS = 100


class _Holders:
    """Positions on 2,000 instruments, in accounts that hold `width` of them each.

    The first ten accounts are liquidity providers. The others have no balance, so a round draws on
    their profit and has to value all that they hold.
    """

    def __init__(self, stage: Stage, width: int) -> None:
        self.exchange = stage.exchange(Book(0, _WIDE))
        self._width, self._rows = width, _row_count(stage)
        self._sizes = count(1_000)
        self.overwrite()
        _commit_providers(self.exchange, _PROVIDERS)

    def overwrite(self) -> float:
        book, request = self.exchange.book, SetPositionsRequest(request_id=new_id())
        size = next(self._sizes)
        prices = [book.entry_price(each, above_mark=False) for each in range(_WIDE)]
        for row in range(self._rows):
            request.positions.add(
                account_id=book.account_id(row // self._width),
                instrument_id=book.instrument_id(row % _WIDE),
                size=size,
                entry_price=prices[row % _WIDE],
            )
        return timed(partial(self.exchange.control.SetPositions, request))

    def round(self) -> float:
        return self.exchange.time_round()

    def report(self) -> float:
        instrument = self.exchange.book.instrument_id(0)
        report = partial(self.exchange.client.report_market_state, instrument, in_auction=False)
        return timed(report)


def setups(stage: Stage) -> list[Setup[_Holders]]:
    return [Setup(_Holders, (width,), 200 * _WIDE) for width in (_NARROW, _WIDE)]


def _row_count(stage: Stage) -> int:
    return stage.scaled(40, 20) * _WIDE


def wide_accounts(stage: Stage) -> None:
    rows = _row_count(stage)
    works: dict[str, Callable[[_Holders], float]] = {
        f"Overwriting {rows:,} positions": _Holders.overwrite,
        "A round over them": _Holders.round,
        f"`ReportMarketState` for {_PROVIDERS} providers": _Holders.report,
    }
    narrow, wide = map(stage.take, setups(stage))
    with narrow.exchange, wide.exchange:
        for name, work in works.items():
            trials = {_NARROW: partial(work, narrow), _WIDE: partial(work, wide)}
            seconds = medians(trials, stage.repeats)
            stage.report.at_most(
                f"{name}, where each account holds {_WIDE:,} instruments",
                duration(seconds[_WIDE]),
                seconds[_WIDE] / seconds[_NARROW],
                2,
                f"accounts that hold {_NARROW}",
            )


def book_samples(stage: Stage) -> None:
    """A sample should store what it changed, so providers who do not quote should cost nothing."""
    with stage.exchange(Book(0, 1)) as exchange:
        _commit_providers(exchange, 1)
        alone = _bytes_a_sample(exchange, quoting=1)
        _commit_providers(exchange, _MANY_PROVIDERS)
        among_idle = _bytes_a_sample(exchange, quoting=1)
        everyone = _bytes_a_sample(exchange, quoting=_MANY_PROVIDERS)
    stage.report.note(Figure.SAMPLE, f"{everyone:,.0f} bytes")
    stage.report.at_most(
        "The same when only one of them quotes",
        f"{among_idle:,.0f} bytes",
        among_idle / alone,
        1.5,
        "a sole provider",
    )


def _commit_providers(exchange: Exchange, providers: int) -> None:
    client, book = exchange.client, exchange.book
    accounts = [book.account_id(each) for each in range(providers)]
    client.adjust_balances(
        models.Adjustment(account_id=each, asset_id=ASSET, amount=Decimal(10**7))
        for each in accounts
    )
    client.set_liquidity_program(book.instrument_id(0), models.LiquidityProgram())
    shape = [models.ShapeOrder(reference=models.PegReference.MID, offset=Decimal(5), proportion=1)]
    for account in accounts:
        client.commit_liquidity(
            book.instrument_id(0),
            account,
            stake=Decimal(1_000),
            fee_bid=Decimal("0.001"),
            buys=shape,
            sells=shape,
        )


def _bytes_a_sample(exchange: Exchange, quoting: int) -> float:
    book, before = exchange.book, exchange.stored_bytes()
    mid = Decimal(int(book.mark(0)))
    for number in range(_SAMPLES):
        orders = [
            models.RestingOrder(
                account_id=book.account_id(account),
                side=side,
                size=2_000 + (account + 1) * (number + 1) % 997,
                price=mid + offset,
                probability=Decimal("0.5"),
            )
            for account in range(quoting)
            for side, offset in ((models.OrderSide.BUY, -5), (models.OrderSide.SELL, 5))
        ]
        exchange.client.record_book_sample(book.instrument_id(0), mid, orders)
    return (exchange.stored_bytes() - before) / _SAMPLES
