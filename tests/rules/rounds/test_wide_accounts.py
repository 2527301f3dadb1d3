"""An account with very many unpaid charges is paid by a loop, which must equal the waves."""

from fractions import Fraction
from random import Random

import pytest

from posfee_engine.rules.rounds import profit
from posfee_engine.rules.rounds.charges import Charge, SimpleRate
from posfee_engine.rules.rounds.position_fee import RunPositionFeeRound
from tests.support.venue import INSURANCE

INSTRUMENTS = [f"I{number}" for number in range(30)]


def previewed(engine, command):
    entry = engine.execute(command, validate_only=True).entry
    tables = (*entry.effects.postings, *entry.effects.positions, *(t for _, t in entry.records))
    return bytes(entry.summary), [table.to_lists() for table in tables]


@pytest.mark.parametrize("decimals", [2, 18])
def test_the_loop_and_the_waves_give_the_same_entry(venue, monkeypatch, decimals):
    random = Random(decimals)
    venue.asset("USD", decimals)
    for each in INSTRUMENTS:
        venue.instrument(each)
    positions = []
    for account in range(40):
        venue.deposit(f"a{account}", random.choice(("0", "0", "30")))
        positions += [
            {"account_id": f"a{account}", "instrument_id": each}
            | {
                "size": random.choice((-9, -1, 1, 2, 20)),
                "entry_price": str(random.randint(95, 105)),
            }
            for each in random.sample(INSTRUMENTS, random.choice((1, 5, 20, 30)))
        ]
    venue.SetPositions(positions=positions)
    charges = [
        Charge(each, SimpleRate(Fraction(random.randint(1, 25), 1000), None))
        for each in INSTRUMENTS[2:]
    ]
    command, entries = RunPositionFeeRound("r", charges, INSURANCE), []
    for most in (0, profit.MAX_WAVES, len(INSTRUMENTS)):
        monkeypatch.setattr(profit, "MAX_WAVES", most)
        entries.append(previewed(venue.gateway.engine, command))
    assert entries[0] == entries[1] == entries[2]
    (paid,) = venue.gateway.engine.execute(command).summary["assets"]
    sources = "from_unrealized_pnl", "from_other_instruments", "shortfall"
    assert all(Fraction(paid[source]) > 0 for source in sources)
