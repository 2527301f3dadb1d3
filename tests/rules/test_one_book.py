"""Every scheme on one seeded book: the fund pays last, and a fee takes no more than it says."""

import random
from collections import Counter
from contextlib import contextmanager

import grpc

from tests.support.markets import (
    commit,
    cycle,
    liquidity_market,
    minority_market,
    order,
    plain_market,
    providers,
)
from tests.support.venue import new_id, open_venue, rate, units

ACCOUNTS = ["ann", "bob", "cy", "dee"]
LINEAR = ["BOUNDED", "MINORITY", "PROVIDED"]


@contextmanager
def may_be_refused():
    try:
        yield
    except grpc.RpcError as error:
        if error.code().name not in ("FAILED_PRECONDITION", "INVALID_ARGUMENT"):
            raise


class Book:
    def __init__(self, venue, seed):
        self.venue, self.random, self.seen = venue, random.Random(seed), Counter()
        self.marks = dict.fromkeys([*LINEAR, "INVERSE"], 100)
        # No order is filled here, so a hold lasts until a round releases it.
        self.holds = Counter()
        venue.asset()
        plain_market(venue, "BOUNDED", min_price="97", max_price="103")
        plain_market(venue, "INVERSE", kind="INSTRUMENT_KIND_INVERSE", multiplier="10000")
        minority_market(venue, "MINORITY", mark="100")
        liquidity_market(venue, "PROVIDED", bond_penalty="0.2")
        venue.SetTradeFeeSchedule(instrument_id="BOUNDED", schedule={"infrastructure": "0.001"})
        venue.deposit("house", "100000000")
        for account in ACCOUNTS:
            venue.deposit(account, "0")

    def held(self, account):
        """What the schemes hold for it, from each scheme's own answers."""
        venue = self.venue
        rebate = venue.GetPositionRebate(instrument_id="MINORITY", account_id=account)
        provider = providers(venue, "PROVIDED").get(account)
        bond = units(provider.bond) if provider else 0
        return units(rebate.accrued_rebate) + self.holds[account] + bond

    def wealth(self, account):
        return units(self.venue.account(account).balances[0].equity) + self.held(account)

    def prepare(self, account):
        """Give it a little money, put some of that in the schemes, and open positions."""
        venue, pick = self.venue, self.random.randint
        venue.deposit(account, str(pick(20, 80)))
        other = self.random.choice([each for each in ACCOUNTS if each != account])
        hold = {"order_id": new_id(), "notional": str(pick(1, 40_000))}
        for step in self.random.sample(range(4), pick(1, 4)):
            with may_be_refused():
                if step == 0:
                    held = venue.PlaceOrder(instrument_id="MINORITY", account_id=account, **hold)
                    self.holds[account] += units(held.fee)
                elif step == 1:
                    commit(venue, account, str(pick(5, 30)), "0.001", "PROVIDED")
                elif step == 2:
                    longs = order("house", "OPEN_LONG", pick(50, 900), "1000")
                    shorts = order(account, "OPEN_SHORT", pick(1, 30))
                    cycle(venue, longs, shorts, instrument="MINORITY", price="100")
                else:
                    self.fill(account, other)
        instrument = self.random.choice(["BOUNDED", *self.marks])
        entry = self.random.choice(["100", "100", "99.9", "102.9", "97.1"])
        venue.hold(account, pick(-300, 300), entry, instrument)

    def fill(self, buyer, seller):
        """At the mark, so that only its fees change anyone's wealth."""
        instrument = self.random.choice(LINEAR)
        before = {account: self.wealth(account) for account in (buyer, seller)}
        size, mark = self.random.randint(1, 20), self.marks[instrument]
        trade_id = self.venue.trade(
            buyer, seller, size, str(mark), instrument, aggressor="AGGRESSOR_BUYER"
        )
        fees = Counter()
        for record in self.venue.GetTrade(trade_id=trade_id).records:
            if (kind := record.WhichOneof("kind")) in ("trade_fee", "order_fee"):
                fees[record.account_id] += units(getattr(record, kind).amount)
        assert {each: wealth - self.wealth(each) for each, wealth in before.items()} == {
            each: fees[each] for each in before
        }
        self.seen["fill with a fee"] += any(fees.values())

    def move_marks(self):
        for instrument, marks in (("BOUNDED", [80, 120]), ("INVERSE", [99, 100, 101])):
            self.marks[instrument] = self.random.choice(marks)
            self.venue.mark(str(self.marks[instrument]), instrument)

    def charge(self):
        venue, before = self.venue, {account: self.wealth(account) for account in ACCOUNTS}
        charges = [
            rate(self.random.choice(["0.01", "0.005", "-0.004"]), str(mark), instrument)
            for instrument, mark in self.marks.items()
        ]
        if self.random.random() < 0.5:
            done = venue.round(*charges, beneficiary_account_id="house")
        else:
            done = venue.funding(*charges, counterparty_account_id="house")
        records = venue.records(round_id=done.round_id)
        for account in ACCOUNTS:
            own = [each for each in records if each.account_id == account]
            released = [each.balance_change for each in own if each.HasField("order_fee")]
            self.holds[account] -= sum(map(units, released))
            bond = f"system:escrow:bond:PROVIDED:{account}"
            penalty = sum(
                -units(each.balance_change)
                for each in records
                if each.account_id == bond and each.transfer.reason == "BOND_PENALTY"
            )
            self.check(account, own, before[account] - self.wealth(account), penalty)

    def check(self, account, records, lost, penalty):
        charges = [
            getattr(each, kind)
            for each in records
            if (kind := each.WhichOneof("kind")) in ("position_fee", "funding")
        ]
        shortfall = sum(units(each.shortfall) for each in charges)
        self.seen["penalty"] += penalty > 0
        self.seen["hold released"] += any(each.HasField("order_fee") for each in records)
        if not shortfall:
            assert lost == sum(units(each.amount) for each in charges) + penalty
            return
        (liquidation,) = [each.liquidation for each in records if each.HasField("liquidation")]
        self.seen["liquidation"] += 1
        assert self.held(account) == 0
        if self.wealth(account) > 0:
            self.seen["surplus"] += 1
            assert units(liquidation.equity) >= shortfall


def test_the_fund_pays_last_and_a_fee_takes_only_its_amount(redis_url):
    seen = Counter()
    for seed in range(3):
        with open_venue(redis_url=redis_url, ledger=new_id()) as venue:
            book = Book(venue, seed)
            for _ in range(8):
                for account in book.random.sample(ACCOUNTS, 3):
                    book.prepare(account)
                book.move_marks()
                book.charge()
            venue.assert_books_balance()
        seen += book.seen
    assert seen.keys() == {"fill with a fee", "penalty", "hold released", "liquidation", "surplus"}
