"""A new scheme needs the seam and a line in the catalog, and no change to the core."""

import pytest

from posfee_engine.ledger.registers import Register
from posfee_engine.rules import catalog
from posfee_engine.rules.book.pools import escrow
from posfee_engine.rules.command import MIN_COLUMN_ROWS
from posfee_engine.rules.seam import Scheme
from tests.support.markets import plain_market
from tests.support.venue import new_id, rate

SAVED = Register("toy_savings", int)


class Savings(Scheme):
    """A buyer puts 1.00 aside for each fill, and gets it all back when the position closes."""

    @property
    def market(self):
        return self.draft.ledger.instruments["BTC"]

    def save(self, account_id, amount):
        jar, asset = escrow("savings", self.market), self.market.asset
        self.draft.transfer(account_id, jar, asset, amount, "SAVINGS", self.market)
        self.draft.put(SAVED, account_id, self.held(account_id, asset) + amount)

    def take_fee(self, fill):
        self.save(fill.trade.buyer_account_id, 100)

    def watches_sizes(self, instrument):
        return True

    def resized(self, account_id, instrument, old, new):
        if not new:
            self.save(account_id, -self.held(account_id, instrument.asset))

    def holds_money_in(self, asset):
        return True

    def held(self, account_id, asset):
        return self.draft.get(SAVED, account_id) or 0

    def give_back(self, account_id, asset, wanted):
        released = min(wanted, self.held(account_id, asset))
        self.save(account_id, -released)
        return released

    def reserved(self, account_id, asset):
        return 100 if self.held(account_id, asset) else 0


@pytest.fixture
def saver(usd, monkeypatch):
    """ann has bought 50 in one batch, so she has saved 50.00 and has 110.00 left."""
    monkeypatch.setattr(catalog, "SCHEMES", (*catalog.SCHEMES, Savings))
    plain_market(usd)
    usd.deposit("ann", "160")
    usd.deposit("bob", "10000")
    fill = {"instrument_id": "BTC", "buyer_account_id": "ann", "seller_account_id": "bob"}
    fills = [fill | {"trade_id": new_id(), "size": 1, "price": "100"} for _ in range(50)]
    assert len(fills) >= MIN_COLUMN_ROWS
    usd.RecordTrades(trades=fills)
    assert usd.balance("ann") == "110.00"
    return usd


def test_what_it_holds_pays_a_round_before_the_fund_does(saver):
    rounds = [saver.round(rate("0.01", "100")) for _ in range(4)]
    assert [each.assets[0].shortfall for each in rounds] == ["0.00", "0.00", "0.00", "40.00"]
    assert saver.balance("system:escrow:savings:BTC") == "0.00"
    saver.assert_books_balance()


def test_it_hears_when_a_position_closes(saver):
    saver.hold("ann", 0)
    assert saver.balance("ann") == "160.00"


def test_what_it_reserves_cannot_be_withdrawn(saver):
    with saver.refusing("FAILED_PRECONDITION", "INSUFFICIENT_MARGIN") as refusal:
        saver.deposit("ann", "-10")
    assert refusal.metadata["available"] == "9.00"
