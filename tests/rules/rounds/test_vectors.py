"""Payments that exchanges have published, and two years of real rates."""

import csv
import math
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support import vectors
from tests.support.venue import INSURANCE, rate, units

pytestmark = pytest.mark.vectors


def payments(content):
    return [(f"{n}-{case['venue']}-{case['symbol']}", case) for n, case in enumerate(content)]


@pytest.mark.parametrize("case", vectors.cases("exchange-payments.json", payments))
def test_a_published_payment(venue, case):
    size = Fraction(case["size"])
    venue.asset("USD", case["decimals"])
    venue.instrument(
        mark=case["price"],
        margin="1",
        kind=f"INSTRUMENT_KIND_{case['kind'].upper()}",
        rounding=f"ROUNDING_{case['rounding']}",
        multiplier=case["multiplier"],
        inverse_step_size=size.denominator,
    )
    for account in ("holder", INSURANCE):
        venue.deposit(account, str(10**15))
    venue.hold("holder", size.numerator, case["price"])

    charged = venue.charged(venue.round(rate(case["rate"], case["price"])))

    assert Decimal(charged["holder"].amount) == Decimal(case["charged"])


def test_after_real_rounds_each_position_has_paid_its_share_of_the_cumulative_rate(venue):
    path = vectors.FOLDER / "btcusdt-rates.csv"
    if not path.exists():
        pytest.skip(vectors.absent(path.name))
    rounds = list(csv.DictReader(path.read_text().splitlines()))
    sizes, start = (1, -7, 333, -1_000, 123_457, -(10**12) - 1), 10**14
    venue.asset("USD", 2)
    venue.instrument(mark=rounds[0]["price"], inverse_step_size=1_000)
    venue.deposit(INSURANCE, str(start))
    for size in sizes:
        venue.deposit(f"a{size}", str(start))
        venue.hold(f"a{size}", size, rounds[0]["price"])

    for each in rounds:
        venue.round(rate(each["rate"], each["price"]), round_id=each["time"])

    total = sum(Fraction(each["rate"]) * Fraction(each["price"]) for each in rounds)
    assert Fraction(venue.GetStateOfWorld().instruments[0].cumulative_position_fee_rate) == total
    for size in sizes:
        due = math.floor(total * abs(size) / 1_000 * 100 + Fraction(1, 2))
        assert start * 100 - units(venue.balance(f"a{size}")) == due
