"""A batch that is decided as columns gives the entry, or the refusal, that it gives row by row."""

import random
from collections import Counter
from datetime import UTC, datetime
from fractions import Fraction

import pytest

from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.entries import Origin
from posfee_engine.ledger.errors import PosfeeError
from posfee_engine.ledger.instruments import Contract, Kind, RiskLimits
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.rules import catalog
from posfee_engine.rules.book.balances import AdjustBalances, Adjustment
from posfee_engine.rules.book.fills import RecordTrades
from posfee_engine.rules.book.markets import CreateAsset, CreateInstrument
from posfee_engine.rules.book.positions import PositionSetting, SetPositions
from posfee_engine.rules.book.trade import Aggressor, Mode, Trade
from posfee_engine.rules.command import NeedsRows
from posfee_engine.rules.decision import decide
from posfee_engine.rules.schemes.fee_schedules import TradeFeeSchedule
from posfee_engine.rules.schemes.trade_fees.benefits import (
    AccountBenefits,
    Benefits,
    FeeProgram,
    Rates,
    SetAccountBenefits,
    SetFeeProgram,
    Tier,
)
from posfee_engine.rules.schemes.trade_fees.commands import SetTradeFeeSchedule
from posfee_engine.rules.seam import schemes

ORIGIN = Origin("test", datetime(2026, 1, 1, tzinfo=UTC))
ACCOUNTS = [f"account-{number}" for number in range(6)]
DECIMALS = {"USD": 2, "ETH": 18, "JPY": 0}
INSTRUMENTS = [f"perp-{number}" for number in range(5)]


class Shop:
    """A seeded ledger, and random batches for it."""

    def __init__(self, seed):
        self.random, self.ledger = random.Random(seed), Ledger()
        self.assets = self.random.sample(list(DECIMALS), self.random.randint(1, 3))
        for asset in self.assets:
            self.apply(CreateAsset(asset, DECIMALS[asset]))
        for instrument in INSTRUMENTS:
            self.open_market(instrument)
        funds = self.random.choice(["3000", "300000", "1000000000000000"])
        self.apply(
            AdjustBalances(
                [Adjustment(who, asset, funds) for who in ACCOUNTS for asset in self.assets]
            )
        )
        if self.sometimes(0.5):
            self.grant_benefits()

    def sometimes(self, chance):
        return self.random.random() < chance

    def apply(self, command):
        self.ledger.apply(decide(self.ledger, command, ORIGIN).effects, ORIGIN.time)

    def factor(self, most):
        return Fraction(self.random.choice([0, self.random.randint(1, most)]), 10_000)

    def open_market(self, instrument):
        choice = self.random.choice
        contract = Contract(
            choice(list(Kind)), choice([1, 3, 1000]), choice([Fraction(1), Fraction(5, 2)])
        )
        bounds = choice([(None, None), (Fraction(50), Fraction(150))])
        risk = RiskLimits(Fraction(1, 10), Fraction(3, 100), *bounds)
        mark = choice([None, Fraction(100), Fraction(10_007, 100)])
        self.apply(CreateInstrument(instrument, choice(self.assets), contract, risk, mark))
        if self.sometimes(0.8):
            schedule = TradeFeeSchedule(*(self.factor(99) for _ in range(5)))
            self.apply(SetTradeFeeSchedule(instrument, schedule))

    def benefits(self):
        def rates():
            return Rates(*(self.factor(5000) for _ in range(3))) if self.sometimes(0.7) else None

        return Benefits(rates(), rates(), rates(), None, self.factor(50) or None)

    def grant_benefits(self):
        for account in self.random.sample(ACCOUNTS, 2):
            referrer = self.random.choice(["", *(who for who in ACCOUNTS if who != account)])
            self.apply(SetAccountBenefits(account, AccountBenefits(referrer, self.benefits())))
        if self.sometimes(0.6):
            tiers = tuple(Tier(Fraction(volume), self.benefits()) for volume in (10, 5_000, 90_000))
            self.apply(SetFeeProgram(self.assets[0], FeeProgram(tiers=tiers)))

    def rarely(self, odd, usual):
        return self.random.choice(odd) if self.sometimes(0.004) else usual

    def price(self):
        places = self.random.choice([0, 1, 2, 2, 18])
        price = Fraction(self.random.randint(90 * 10**places, 110 * 10**places), 10**places)
        return self.rarely(["49.99", "150.01", "50", "150"], format_decimal(price))

    def size(self):
        return self.rarely([10**18, 10**12], self.random.choice([1, 2, 3, 5, 40, 333]))

    def account(self):
        return self.rarely(["newcomer", "system:insurance"], self.random.choice(ACCOUNTS))

    def instrument(self):
        return self.rarely(["unknown"], self.random.choice(INSTRUMENTS))

    def rows(self):
        return range(self.random.choice([1, 4, 25]))

    def fills(self):
        def fill(row):
            buyer, seller = self.random.sample(ACCOUNTS, 2)
            return Trade(
                self.rarely(["trade-0"], f"trade-{row}"),
                self.instrument(),
                self.rarely([seller, "newcomer", "system:insurance"], buyer),
                seller,
                self.size(),
                self.price(),
                self.rarely(list(Mode), Mode.CONTINUOUS),
                self.rarely(
                    [None, Aggressor.BOTH], self.random.choice([Aggressor.BUYER, Aggressor.SELLER])
                ),
            )

        return RecordTrades(list(map(fill, self.rows())))

    def positions(self):
        def setting(row):
            size = self.size() * self.random.choice([-1, 0, 1])
            account = self.random.choice([self.account(), *[f"holder-{row}"] * 4])
            return PositionSetting(account, self.instrument(), size, self.price() if size else None)

        return SetPositions(list(map(setting, self.rows())))

    def deposits(self):
        opening = self.sometimes(0.3)

        def adjustment(row):
            amount = str(self.random.randint(-500 if opening else 0, 500))
            return Adjustment(
                self.random.choice([self.account(), f"saver-{row // 2}"]),
                self.rarely(["unknown"], self.random.choice(self.assets)),
                self.rarely(["0.25", "0.001", "-1", "1" + "0" * 36, "1" + "0" * 20], amount),
                self.random.choice(["", "a memo"]),
                self.random.choice(["", self.rarely(["row-0"], f"row-{row}")]),
            )

        return AdjustBalances(list(map(adjustment, self.rows())), opening)


def outcome(ledger, decide_it):
    """What a way of deciding comes to, whatever the shape of its tables."""
    draft = Draft(ledger, ORIGIN, scheme_types=catalog.SCHEMES)
    try:
        decide_it(draft)
    except PosfeeError as error:
        return type(error), error.reason, str(error), error.details
    schemes(draft).finish()
    entry = draft.finish(None, {})
    effects, postings, records = entry.effects, Counter(), []
    for table in effects.postings:
        for asset, account, amount in table.rows("asset", "account", "amount"):
            postings[asset, account] += amount
    for kind, table in entry.records:
        columns = table.to_lists()
        for row in zip(*columns.values(), strict=True):
            records.append((kind, {name: at for name, at in zip(columns, row, strict=True) if at}))
    names = "account", "instrument", "size", "cost"
    return {
        "opened": [account for table in effects.accounts for account in table.text("id")],
        "postings": dict(postings),
        "positions": sorted(row for table in effects.positions for row in table.rows(*names)),
        "registers": effects.registers,
        "inflows": effects.inflows,
        "records": records,
    }


@pytest.mark.parametrize("make", [Shop.fills, Shop.positions, Shop.deposits])
def test_columns_and_rows_agree(make):
    seen = Counter()
    for seed in range(60):
        shop = Shop(seed)
        for _ in range(6):
            command = make(shop)
            by_rows = outcome(shop.ledger, command.decide)
            try:
                assert outcome(shop.ledger, command.decide_as_columns) == by_rows, seed
                seen["applied" if isinstance(by_rows, dict) else by_rows[1]] += 1
            except NeedsRows:
                seen["left to rows"] += 1
            if isinstance(by_rows, dict):
                shop.apply(command)
    assert seen["applied"] > 150, seen
    assert seen["left to rows"] > 10, seen
    assert make is not Shop.fills or seen["INSUFFICIENT_FEE_MARGIN"] > 10, seen
