"""A size as a count of contracts, from a file that may give it in the underlying."""

from enum import StrEnum
from fractions import Fraction

from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.limits import MAX_SIZE


class Sizes(StrEnum):
    CONTRACTS = "contracts"
    UNDERLYING = "underlying"


def contracts_of(text: str, instrument: Instrument, sizes: Sizes | None) -> int:
    """`text` is a plain decimal. It is refused rather than rounded."""
    if not text:
        # The API cannot tell an empty cell from 0, which would close a position.
        raise Invalid("size", "is required")
    whole, _, part = text.partition(".")
    units = int(whole + part)
    if sizes is Sizes.UNDERLYING:
        if doubt := _doubt_about_underlying(instrument):
            raise Invalid("size", f"cannot be read in the underlying, as {doubt}; give contracts")
        units *= instrument.contract.inverse_step_size
    contracts, rest = divmod(units, 10 ** len(part))
    if rest and sizes is Sizes.UNDERLYING:
        steps = f"two steps of {instrument.id}, whose step is {step_of(instrument)}"
        raise Invalid("size", f"{text} lies between {steps}")
    if rest:
        raise Invalid("size", f"{text!r} is not a whole number of contracts{_hint(instrument)}")
    if abs(contracts) > MAX_SIZE:
        raise Invalid("size", f"{text} is too large")
    return int(contracts)


def step_of(instrument: Instrument) -> str:
    return format_decimal(Fraction(1, instrument.contract.inverse_step_size))


def _hint(instrument: Instrument) -> str:
    if _doubt_about_underlying(instrument):
        return ""
    step = f"the step of {instrument.id} is {step_of(instrument)}"
    return f"; if sizes are in the underlying, where {step}, pass --sizes underlying"


def _doubt_about_underlying(instrument: Instrument) -> str:
    if instrument.inverse:
        return f"the coins in a contract of the inverse {instrument.id} depend on the price"
    if instrument.contract.multiplier != 1:
        return f"the multiplier of {instrument.id} could be a contract's size or a quanto's rate"
    return ""
