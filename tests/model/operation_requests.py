"""Random requests for reversals, transfers, settlement and schedules."""

from fractions import Fraction

from tests.model import liquidity
from tests.model.book import shown
from tests.model.requests import VENUE, Requests
from tests.model.schedules import paused

SCHEDULE = "daily"
# Settlement is for good, so it leaves the other writes this many instruments.
_KEPT_LIVE = 3


class OperationRequests(Requests):
    def ReverseRound(self):
        book = self.book
        standing = [id for id in book.rounds if id not in book.reversals]
        if not standing or self.mistake(15):
            id = self.pick(*self.pick(book.reversals, book.reversals.values()) or ["none"])
            return {"round_id": id, "reversal_id": self.id}
        id = self.pick(standing[-1], self.pick(*standing))
        charged = [instrument.id for instrument, _, _ in book.rounds[id].steps]
        if self.mistake(10):
            charged = book.instruments
        corrected = self.some(charged, 4) if self.chance(50) else ()
        charges = [self._correction(book.instruments[each]) for each in corrected]
        return {"round_id": id, "reversal_id": self.id, "charges": charges}

    def _correction(self, instrument):
        charge = self.charge(instrument, rebates=30)
        terms = charge.get("simple_rate", {})
        if not self.mistake(10) and terms.pop("use_mark_price", False):
            terms["reference_price"] = shown(self.mark(instrument))
        return charge

    def TransferBalances(self):
        return {"transfers": [self._transfer() for _ in range(self.pick(1, 1, 3))]}

    def _transfer(self):
        asset = self.asset()
        payer = self.payer(asset)
        free = self.book.free_collateral(payer, asset) - liquidity.reserved(self.book, payer, asset)
        amount = max(1, self.pick(free + self.mistake(50), free // 7, free // 7))
        return {
            "from_account_id": payer,
            "to_account_id": self.account(),
            "asset_id": asset,
            "amount": self.amount(asset, amount),
            "memo": self.pick("", "Goodwill, ticket 812"),
        }

    def SettleInstrument(self):
        book = self.book
        if len(self.live()) <= _KEPT_LIVE:
            return {"instrument_id": self.pick("none", *book.settled), "price": "100"}
        with_holds = [id for id, _ in book.holds]
        instrument = self.instrument(self.pick((), with_holds, with_holds, book.markets))
        price = self.near(self.mark(instrument), self.pick(5, 60))
        return {
            "instrument_id": instrument.id,
            "price": shown(price),
            "counterparty_account_id": self.pick("", VENUE, VENUE, VENUE, self.account()),
        }

    def SetRoundSchedule(self):
        if (earlier := self.book.round_schedules.get(SCHEDULE)) and self.chance(20):
            return {"schedule": paused(earlier)}
        instruments = [self.book.instruments[id] for id in self.some(self.live(), 3)]
        schedule = {"id": SCHEDULE, "cron": "0 0 * * *"}
        if self.chance(40):
            # The terms for all are a rate, so the other instruments need their own.
            instruments = [each for each in self.book.instruments.values() if each.per_contract]
            rate = shown(self.near(Fraction(1, 200), 90))
            schedule["all_instruments"] = {"simple_rate": {"rate": rate, "use_mark_price": True}}
        schedule["charges"] = [self.charge(each, rebates=20) for each in instruments]
        schedule["beneficiary_account_id"] = self.pick("", VENUE, self.account())
        return {"schedule": schedule | self.pick({}, {}, {"max_liquidated_accounts": 0})}

    def DeleteRoundSchedule(self):
        return {"schedule_id": SCHEDULE}
