"""The checks before a commit can fail."""

from datetime import UTC, datetime
from fractions import Fraction

import pytest

from posfee_engine.ledger.instruments import Contract, RiskLimits
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.positions import Position
from posfee_engine.rules.book.markets import CreateAsset, CreateInstrument
from posfee_engine.rules.command import Command, origin_of
from posfee_engine.rules.decision import decide

NOW = datetime(2026, 1, 5, tzinfo=UTC)


class Forge(Command, frozen=True):
    name = "forge"

    balance: int
    cost: int

    def decide(self, draft):
        instrument = draft.ledger.instruments["BTC"]
        draft.post("alice", instrument.asset, self.balance, "FORGED")
        draft.set_position("alice", instrument, Position(1, self.cost))


def run(ledger, command):
    ledger.apply(decide(ledger, command, origin_of(command, "", "", NOW)).effects, NOW)


@pytest.mark.parametrize(("balance", "cost", "created"), [(5, 0, 5), (5, 6, -1)])
def test_an_entry_that_creates_or_destroys_money_is_never_made(balance, cost, created):
    ledger = Ledger()
    run(ledger, CreateAsset("USD", 2))
    run(ledger, CreateInstrument("BTC", "USD", Contract(), RiskLimits(Fraction(0), Fraction(0))))

    with pytest.raises(AssertionError, match=f"'USD': {created}"):
        run(ledger, Forge(balance, cost))
    run(ledger, Forge(5, 5))
    assert ledger.balance("alice", ledger.assets["USD"]) == 5
