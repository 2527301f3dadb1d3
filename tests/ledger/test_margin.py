"""The quick bound that spares a round from valuing most accounts, against the exact figure."""

import random
from fractions import Fraction

import msgspec
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from posfee_engine.ledger.instruments import MARKS, Asset, Contract, Instrument, Kind, RiskLimits
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.margin import Holdings, Valuation
from posfee_engine.ledger.positions import Position
from posfee_engine.ledger.registers import to_json

HOLDERS = 60
PRICES = st.builds(Fraction, st.integers(1, 10**12), st.sampled_from([1, 2, 10**4, 10**12]))
RATES = st.sampled_from([Fraction(each) for each in ("0", "0.005", "0.333", "0.999", "1")])
MARKETS = st.tuples(st.sampled_from(Kind), st.sampled_from([1, 1000]), RATES, st.none() | PRICES)


@given(st.lists(MARKETS, min_size=1, max_size=3), st.sampled_from([0, 2, 18]), st.integers(0, 999))
def test_the_quick_bound_is_never_above_the_exact_figure(markets, decimals, seed):
    ledger, chance, instruments, exact = Ledger(), random.Random(seed), [], []
    for index, (kind, step, rate, mark) in enumerate(markets):
        terms = Contract(kind, step), RiskLimits(rate, rate)
        instrument = Instrument(f"I{index}", index, Asset("USD", decimals, 0), *terms)
        instruments.append(instrument)
        if mark:
            ledger.registers.apply({MARKS.name: {instrument.id: msgspec.Raw(to_json(mark))}})
        sizes = [
            chance.choice((1, -1)) * chance.randint(1, chance.choice((1, 3, 10**4, 10**16)))
            for _ in range(HOLDERS)
        ]
        costs = [instrument.value(size, Fraction(chance.randint(1, 999), 7)) for size in sizes]
        where = np.arange(HOLDERS), np.full(HOLDERS, index)
        ledger.positions.set(*where, np.array(sizes), Ints.from_list(costs))
        for each in map(Valuation(instrument, mark).exposure, map(Position, sizes, costs)):
            exact.append(each.unrealized_pnl - each.maintenance_margin)

    holdings = Holdings.on(ledger, instruments)
    assert holdings.pnl_beyond_margin().to_list() == exact
    bounds = holdings.least_pnl_beyond_margin().to_list()
    assert [pair for pair in zip(bounds, exact, strict=True) if pair[0] > pair[1]] == []
