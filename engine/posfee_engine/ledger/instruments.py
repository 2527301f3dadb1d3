"""Assets and instruments, and what a position in one is worth.

A unit is an asset's smallest unit. With q = size * multiplier / inverse_step_size, a position is
worth q * price if linear and -q / price if inverse, rounded to the nearest unit with ties away
from zero, so that both sides of a trade agree.
"""

from __future__ import annotations

from datetime import datetime, timedelta
from enum import StrEnum
from fractions import Fraction
from functools import cached_property

from msgspec import Struct

from posfee_engine.ledger.decimals import format_decimal, format_units
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.limits import MAX_UNITS, PRICE_PLACES
from posfee_engine.ledger.registers import Register
from posfee_engine.ledger.rounding import Round, divide


class Asset(Struct, frozen=True):
    id: str
    decimals: int
    index: int

    def units(self, amount: Fraction, field: str) -> int:
        """An amount in whole currency as units. It is refused rather than rounded."""
        units, finer = divmod(amount.numerator * 10**self.decimals, amount.denominator)
        if finer:
            problem = f"has more than the {self.decimals} decimal places of {self.id}"
            raise Invalid(field, f"{format_decimal(amount)} {problem}")
        return within_limit(int(units), field)

    def format(self, units: int) -> str:
        return format_units(units, self.decimals)


def within_limit(units: int, field: str) -> int:
    if abs(units) > MAX_UNITS:
        raise too_large(field)
    return units


def too_large(field: str) -> Invalid:
    return Invalid(field, "makes an amount of more than 10^38 units", "AMOUNT_OUT_OF_RANGE")


class Kind(StrEnum):
    LINEAR = "LINEAR"
    INVERSE = "INVERSE"


class FeeMode(StrEnum):
    SIMPLE_RATE = "SIMPLE_RATE"
    COST_PER_CONTRACT = "COST_PER_CONTRACT"


class Rounding(StrEnum):
    NEAREST = "NEAREST"
    UP = "UP"


class Contract(Struct, frozen=True):
    """The terms that are fixed when an instrument is created."""

    kind: Kind = Kind.LINEAR
    inverse_step_size: int = 1
    multiplier: Fraction = Fraction(1)
    fee_mode: FeeMode = FeeMode.SIMPLE_RATE
    rounding: Rounding = Rounding.NEAREST


class RiskLimits(Struct, frozen=True):
    """The terms that can change on a live instrument."""

    initial_margin_rate: Fraction
    maintenance_margin_rate: Fraction
    min_price: Fraction | None = None
    max_price: Fraction | None = None
    max_reference_deviation: Fraction | None = None


class Instrument(Struct, frozen=True, dict=True):
    id: str
    index: int
    asset: Asset
    contract: Contract
    risk: RiskLimits

    @cached_property
    def inverse(self) -> bool:
        return self.contract.kind is Kind.INVERSE

    @cached_property
    def contract_units(self) -> Fraction:
        """One contract's q, times the units in one whole of the settlement asset."""
        units = Fraction(10**self.asset.decimals, self.contract.inverse_step_size)
        return self.contract.multiplier * units

    def contract_value(self, price: Fraction) -> Fraction:
        """The exact value of one long contract, in units."""
        return Fraction(*self.exact_value(1, price))

    def exact_value(self, size: int, price: Fraction) -> tuple[int, int]:
        """The value in units as a numerator and a denominator, which is quicker than a Fraction."""
        above, below = self.contract_units.as_integer_ratio()
        if self.inverse:
            return -size * above * price.denominator, below * price.numerator
        return size * above * price.numerator, below * price.denominator

    def value(self, size: int, price: Fraction) -> int:
        return divide(*self.exact_value(size, price), Round.HALF_AWAY)

    def implied_price(self, size: int, value: int) -> int:
        """The price at which the size has that value, to 18 places. It is only ever shown."""
        above, below = self.contract_units.as_integer_ratio()
        above, below = abs(size) * above, abs(value) * below
        if not above or not below:
            return 0
        if not self.inverse:
            above, below = below, above
        return divide(above * 10**PRICE_PLACES, below, Round.HALF_AWAY)

    def check_price(self, price: Fraction, field: str) -> None:
        low, high = self.risk.min_price, self.risk.max_price
        if low is not None and price < low:
            problem = f"is below the min_price of {self.id}, {format_decimal(low)}"
        elif high is not None and price > high:
            problem = f"is above the max_price of {self.id}, {format_decimal(high)}"
        else:
            return
        raise Invalid(field, f"{format_decimal(price)} {problem}", "PRICE_OUT_OF_BOUNDS")


class Settlement(Struct, frozen=True):
    price: Fraction
    time: datetime


ASSETS = Register("assets", Asset)
INSTRUMENTS = Register("instruments", Instrument)
MARKS = Register("marks", Fraction)
# When each mark was observed. A mark from format 1 has no time.
MARK_TIMES = Register("mark_times", datetime)
MAX_MARK_AGES = Register("max_mark_ages", timedelta)
SETTLEMENTS = Register("settlements", Settlement)
# The entry cost that SetPositions has brought in with no other side. Format 1 did not keep it.
OUTSIDE_COSTS = Register("outside_costs", int)
POSITION_FEE_RATES = Register("position_fee_rates", Fraction)
POSITION_FEE_TIMES = Register("position_fee_times", datetime)
FUNDING_RATES = Register("funding_rates", Fraction)
FUNDING_TIMES = Register("funding_times", datetime)

# The store mirrors these as plain hashes, for operators to read.
READABLE_REGISTERS = (
    POSITION_FEE_RATES.name,
    POSITION_FEE_TIMES.name,
    FUNDING_RATES.name,
    FUNDING_TIMES.name,
)
