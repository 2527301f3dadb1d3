"""The ledger of `posfee console --demo`: a month played through the API, on a clock set back."""

import logging
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal

from posfee_engine.engine import Engine
from posfee_engine.scheduler import Scheduler
from posfee_gateway.cli.start.demo_month.venue import HOUSE, MARKETS, USD, Venue
from posfee_gateway.client import Client, models, rate_at, rate_at_mark

_DAYS = 31
_SLOT = timedelta(hours=8)
_MINUTE = timedelta(minutes=1)
# What happens in the slot that starts at 08:00 this many days ago.
_LIQUIDATION_DAYS, _MISTAKE_DAY, _OUTAGE_DAY = (24, 17, 9, 4), 1, 3
# Each one's equity today, in percent of its maintenance margin.
_THIN_ACCOUNTS = (38, 71, 94, 112, 135, 160, 185, 240)


def play_month(engine: Engine, client: Client) -> Venue:
    real_clock = engine.clock
    month = _Month(engine, Venue(client), real_clock())
    engine.clock = lambda: month.now
    # Its rounds, and the slot that it misses on purpose, would fill the screen.
    logging.disable(logging.ERROR)
    try:
        month.play()
    finally:
        logging.disable(logging.NOTSET)
        engine.clock = real_clock
    month.venue.send_marks()
    return month.venue


class _Month:
    def __init__(self, engine: Engine, venue: Venue, end: datetime) -> None:
        self.venue, self._client, self._end = venue, venue.client, end
        self._scheduler = Scheduler(engine)
        self._first_slot = datetime.combine(end.date(), time(), UTC) - timedelta(days=_DAYS)
        self.now = self._first_slot - 60 * _MINUTE

    def play(self) -> None:
        self.venue.open()
        self._set_schedules()
        slot = self._first_slot
        while slot <= self._end:
            self._play_slot(slot)
            slot += _SLOT
        self._go_to(self._end)
        for cover_percent in _THIN_ACCOUNTS:
            self.venue.add_thin_account(cover_percent)

    def _go_to(self, moment: datetime) -> None:
        self.now = min(moment, self._end)

    def _set_schedules(self) -> None:
        def schedule(name: str, cron: str, rate: str, *, paused: bool = False) -> None:
            terms = models.RoundSchedule(
                id=name,
                cron=cron,
                all_instruments=rate_at_mark("", Decimal(rate)),
                beneficiary_account_id=HOUSE,
                max_liquidated_accounts=10,
                paused=paused,
            )
            self._client.set_round_schedule(terms)

        schedule("carry", "0 */8 * * *", "0.00002")
        schedule("weekend", "0 16 * * FRI", "0.00003")
        schedule("month-end", "0 0 1 * *", "0.00005", paused=True)

    def _play_slot(self, slot: datetime) -> None:
        venue = self.venue
        days_ago = (self._end.date() - slot.date()).days if slot.hour == 8 else None
        self._go_to(slot - _MINUTE)
        if days_ago != _OUTAGE_DAY:
            venue.move_marks()
        if days_ago in _LIQUIDATION_DAYS:
            for _ in range(venue.random.randint(1, 3)):
                venue.add_thin_account(0)
        self._go_to(slot)
        self._scheduler.tick()
        if days_ago == _OUTAGE_DAY:
            self._go_to(slot + 6 * _MINUTE)
            self._scheduler.tick()
        elif slot.hour == 0:
            self._fund(slot)
        if days_ago in _LIQUIDATION_DAYS:
            venue.unwind_fund()
        self._go_to(slot + timedelta(seconds=venue.random.randrange(600, 18_000)))
        busy = 1 if slot.weekday() >= 5 else 2
        venue.trade(busy * venue.random.randint(8, 30))
        if days_ago == _MISTAKE_DAY:
            self._charge_too_much_and_correct_it()

    def _fund(self, slot: datetime) -> None:
        rates = (Decimal(self.venue.random.randint(-40, 110)).scaleb(-6) for _ in MARKETS)
        self._client.run_funding_round(
            f"funding-{slot:%Y-%m-%d}",
            [rate_at_mark(market.id, rate) for market, rate in zip(MARKETS, rates, strict=True)],
            counterparty_account_id=HOUSE,
        )

    def _charge_too_much_and_correct_it(self) -> None:
        """Someone types 0.1% for 0.001%."""
        venue, round_id = self.venue, f"catch-up-{self.now:%Y-%m-%d}"
        venue.send_marks()
        victims = [venue.add_thin_account(0) for _ in range(2)]
        marks = {each.id: venue.marks[each.id] for each in MARKETS if each.asset_id == USD}

        def charges(rate: str) -> list[models.Charge]:
            return [rate_at(name, Decimal(rate), mark) for name, mark in marks.items()]

        self._client.run_position_fee_round(
            round_id, charges("0.001"), beneficiary_account_id=HOUSE
        )
        self._go_to(self.now + 26 * _MINUTE)
        self._client.reverse_round(round_id, f"undo-{round_id}", charges("0.00001"))
        venue.unwind_fund()
        self._go_to(self.now + 40 * _MINUTE)
        self._client.transfer_balances(
            models.BalanceTransfer(
                from_account_id=HOUSE,
                to_account_id=who,
                asset_id=USD,
                amount=Decimal(250),
                memo="Goodwill, for a liquidation by mistake",
            )
            for who in victims
        )
