"""A made-up venue: its markets and customers, and what they do all day."""

import random
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from itertools import count

from posfee_gateway.client import Client, ClientError, models
from posfee_gateway.client.guards import chargeable

USD, BTC = "USD", "BTC"
HOUSE, FUND = "house", "system:insurance"

_CUSTOMERS = 180
_MAKERS = ("maker-01", "maker-02", "maker-03")
_MARK_SECONDS = 30


@dataclass(frozen=True)
class Market:
    id: str
    first_mark: Decimal
    # Contracts in one coin, or 0 for an inverse market, whose contract is worth one dollar.
    contracts_per_coin: int

    @property
    def asset_id(self) -> str:
        return USD if self.contracts_per_coin else BTC


MARKETS = (
    Market("BTC-PERP", Decimal("64250.0"), 1_000),
    Market("ETH-PERP", Decimal("3120.00"), 100),
    Market("SOL-PERP", Decimal("148.200"), 10),
    Market("BTC-INVERSE", Decimal("64250.0"), 0),
)


class Venue:
    def __init__(self, client: Client) -> None:
        self.client = client
        self.random = random.Random(7)
        self.marks = {each.id: each.first_mark for each in MARKETS}
        ids = (f"acct-{number}" for number in self.random.sample(range(10_000, 99_999), 400))
        self._customers = [next(ids) for _ in range(_CUSTOMERS)]
        self._newcomers = ids
        self._trade_numbers = count(480_001)
        self._marked_at = 0.0

    def open(self) -> None:
        self.client.create_asset(models.Asset(id=USD, decimals=2))
        self.client.create_asset(models.Asset(id=BTC, decimals=8))
        for market in MARKETS:
            self._list(market)
        dollars = {each: self.random.randrange(120, 900) * 500 for each in self._customers}
        dollars |= dict.fromkeys(_MAKERS, 25_000_000) | {HOUSE: 100_000, FUND: 250_000}
        self._deposit(USD, {who: Decimal(amount) for who, amount in dollars.items()})
        coins = {each: Decimal(self.random.randrange(2, 9)) for each in self._customers[:40]}
        coins |= dict.fromkeys(_MAKERS, Decimal(200)) | {HOUSE: Decimal(1), FUND: Decimal(4)}
        self._deposit(BTC, coins)
        self.trade(600)

    def move_marks(self) -> None:
        """A random walk that is pulled back to where it began, so that nobody is ruined."""
        shared = self.random.randint(-90, 90)
        for market in MARKETS:
            mark, own = self.marks[market.id], self.random.randint(-40, 40)
            basis_points = shared if market.id.startswith(BTC) else shared + own
            moved = mark + mark * basis_points / 10_000 + (market.first_mark - mark) / 12
            self.marks[market.id] = moved.quantize(market.first_mark)
        self.send_marks()

    def send_marks(self) -> None:
        self.client.set_mark_prices(
            models.MarkPrice(instrument_id=name, price=price) for name, price in self.marks.items()
        )
        self._marked_at = time.monotonic()

    def keep_marks_fresh(self) -> None:
        """A round is refused on an old mark, so the demo has a feed for as long as it runs."""
        if time.monotonic() - self._marked_at > _MARK_SECONDS:
            # Whoever tries the demo may have set a mark, or settled an instrument.
            live = chargeable(self.client.get_state_of_world().instruments)
            self.marks = {each.id: each.mark_price for each in live if each.mark_price}
            self._marked_at = time.monotonic()
            with suppress(ClientError):
                self.send_marks()

    def trade(self, fills: int) -> None:
        trades = []
        for market in self.random.choices(MARKETS, (5, 4, 2, 1), k=fills):
            who = self.random.choice(self._customers[: None if market.asset_id == USD else 40])
            size = self._contracts(market, self.random.randrange(2_000, 90_000))
            trades.append(self._fill(market.id, who, self.random.choice((size, -size))))
        self.client.record_trades(trades)

    def add_thin_account(self, cover_percent: int) -> str:
        """A newcomer with a losing long, whose equity is this share of its maintenance margin.

        With 0 its balance is nearly gone too, so it cannot pay the next fee.
        """
        who, market = next(self._newcomers), self.random.choice(MARKETS[:3])
        size = self._contracts(market, self.random.randrange(20_000, 120_000))
        mark = self.marks[market.id]
        value = mark * size / market.contracts_per_coin
        above_mark = Decimal("0.012" if cover_percent else "0.0004")
        balance = value * (above_mark + Decimal(cover_percent) / 10_000)
        if not cover_percent:
            balance = Decimal(self.random.randrange(20, 150)) / 100
        self._deposit(USD, {who: round(balance, 2)})
        entry = (mark * (1 + above_mark)).quantize(mark)
        setting = models.PositionSetting(
            account_id=who, instrument_id=market.id, size=size, entry_price=entry
        )
        self.client.set_positions([setting])
        return who

    def unwind_fund(self) -> None:
        """The venue sells what liquidations passed to the insurance fund."""
        if held := self.client.get_account(FUND).account.positions:
            self.client.record_trades(
                self._fill(each.instrument_id, FUND, -each.size) for each in held
            )

    def _list(self, market: Market) -> None:
        linear = market.asset_id == USD
        instrument = models.Instrument(
            id=market.id,
            kind=models.InstrumentKind.LINEAR if linear else models.InstrumentKind.INVERSE,
            settlement_asset_id=market.asset_id,
            inverse_step_size=market.contracts_per_coin or 1,
            initial_margin_rate=Decimal("0.02"),
            maintenance_margin_rate=Decimal("0.01"),
            mark_price=market.first_mark,
            max_mark_age=timedelta(minutes=5),
        )
        self.client.create_instrument(instrument)
        fees = models.TradeFeeSchedule(
            maker=Decimal("0.0001"), infrastructure=Decimal("0.0002"), treasury=Decimal("0.0002")
        )
        self.client.set_trade_fee_schedule(market.id, fees)

    def _deposit(self, asset_id: str, amounts: dict[str, Decimal]) -> None:
        self.client.adjust_balances(
            models.Adjustment(account_id=who, asset_id=asset_id, amount=amount)
            for who, amount in amounts.items()
        )

    def _contracts(self, market: Market, dollars: int) -> int:
        return int(dollars * market.contracts_per_coin / self.marks[market.id]) or dollars

    def _fill(self, instrument_id: str, taker: str, size: int) -> models.Trade:
        maker = self.random.choice(_MAKERS)
        buyer, seller = (taker, maker) if size > 0 else (maker, taker)
        return models.Trade(
            trade_id=f"t-{next(self._trade_numbers)}",
            instrument_id=instrument_id,
            buyer_account_id=buyer,
            seller_account_id=seller,
            size=abs(size),
            price=self.marks[instrument_id],
            aggressor=models.Aggressor.BUYER if size > 0 else models.Aggressor.SELLER,
        )
