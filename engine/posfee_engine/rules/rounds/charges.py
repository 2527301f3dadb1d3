"""A round's charges: their checks, and what each position owes under them.

Each instrument keeps a cumulative rate F, in settlement currency per q of 1. A position owes
round(F_new * q) - round(F_old * q), so rounding errors never add up over rounds.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from itertools import groupby

from msgspec.structs import replace

from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.entries import ROUNDS, Claim
from posfee_engine.ledger.errors import Invalid, Refused
from posfee_engine.ledger.instruments import Asset, FeeMode, Instrument, Rounding
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.limits import MAX_UNITS, RATE_PLACES
from posfee_engine.ledger.records import Record, record_kind
from posfee_engine.ledger.registers import Register, to_json
from posfee_engine.ledger.rounding import Round
from posfee_engine.rules.book.marks import require_fresh_mark
from posfee_engine.rules.command import Command, Terms, require_distinct


@record_kind("rate_step")
class RateStep(Record, frozen=True, kw_only=True):
    instrument: Instrument
    # Text, as they have up to 36 places.
    step: str
    cumulative_rate: str


class SimpleRate(Terms, frozen=True):
    rate: Fraction
    # None stands for the mark.
    reference_price: Fraction | None


class CostPerContract(Terms, frozen=True):
    cost: Fraction
    contracts: int


class Charge(Terms, frozen=True):
    instrument_id: str
    terms: SimpleRate | CostPerContract


@dataclass(frozen=True)
class Step:
    """A charge that has passed its checks, and how it moves the cumulative rate."""

    instrument: Instrument
    terms: SimpleRate | CostPerContract
    old_rate: Fraction
    new_rate: Fraction


class RoundCommand(Command, frozen=True):
    subject = "charges"

    round_id: str
    charges: list[Charge]

    def __post_init__(self) -> None:
        require_distinct([each.instrument_id for each in self.charges], "charges", "instrument_id")

    def claim(self) -> Claim:
        return Claim(ROUNDS, self.round_id, permanent=True)

    def content(self) -> bytes:
        # The cap guards a round and is none of its terms: a rerun with another is the same round.
        return to_json(replace(self, max_liquidated_accounts=None))

    def instruments(self, draft: Draft) -> list[Instrument]:
        return [
            draft.live_instrument(charge.instrument_id, f"charges[{row}].instrument_id")
            for row, charge in enumerate(self.charges)
        ]


def take_steps(
    draft: Draft,
    charges: list[Charge],
    instruments: list[Instrument],
    rates: Register[Fraction],
    times: Register[datetime],
) -> list[tuple[Asset, list[Step]]]:
    """Check the charges and advance the rates. Assets and steps come back in order of ID."""
    rows = [
        (charge.terms, instrument, f"charges[{row}]")
        for row, (charge, instrument) in enumerate(zip(charges, instruments, strict=True))
    ]
    for terms, instrument, field in rows:
        _check_mode(terms, instrument, field)
    marks = [require_fresh_mark(draft, instrument, field) for _, instrument, field in rows]
    for check in (_check_floor, _check_reference):
        for (terms, instrument, field), mark in zip(rows, marks, strict=True):
            check(terms, instrument, mark, field)

    steps = []
    for (terms, instrument, field), mark in zip(rows, marks, strict=True):
        old_rate = draft.get(rates, instrument.id) or Fraction(0)
        steps.append(_step(terms, instrument, mark, old_rate, field))

    steps.sort(key=lambda step: (step.instrument.asset.id, step.instrument.id))
    for step in steps:
        instrument = step.instrument
        draft.put(rates, instrument.id, step.new_rate)
        draft.put(times, instrument.id, draft.time)
        draft.record(
            RateStep(
                asset=instrument.asset,
                instrument=instrument,
                step=format_decimal(step.new_rate - step.old_rate),
                cumulative_rate=format_decimal(step.new_rate),
            )
        )
    return [(asset, list(run)) for asset, run in groupby(steps, lambda step: step.instrument.asset)]


def step_for(
    charge: Charge, instrument: Instrument, mark: Fraction, old_rate: Fraction, field: str
) -> Step:
    """One charge's step from a given rate, held to the instrument's mode and floor."""
    _check_mode(charge.terms, instrument, field)
    _check_floor(charge.terms, instrument, mark, field)
    return _step(charge.terms, instrument, mark, old_rate, field)


def _step(
    terms: SimpleRate | CostPerContract,
    instrument: Instrument,
    mark: Fraction,
    old_rate: Fraction,
    field: str,
) -> Step:
    terms = _priced(terms, mark)
    new_rate = old_rate + round(_exact_step(terms, instrument), RATE_PLACES)  # half even
    if abs(new_rate) > MAX_UNITS:
        raise Invalid(field, "takes the cumulative rate past 10^38", "AMOUNT_OUT_OF_RANGE")
    return Step(instrument, terms, old_rate, new_rate)


def _priced(terms: SimpleRate | CostPerContract, mark: Fraction) -> SimpleRate | CostPerContract:
    if isinstance(terms, SimpleRate):
        return SimpleRate(terms.rate, terms.reference_price or mark)
    return terms


def amounts_due(steps: list[Step], stops: list[int], sizes: Ints, *, signed: bool) -> Ints:
    """What each size owes. The sizes under steps[i] end before stops[i]."""
    runs = zip(steps, [0, *stops], stops, strict=False)
    blocks = (due for step, start, stop in runs for due in _due(step, sizes[start:stop], signed))
    return Ints.collect(blocks, len(sizes))


def _due(step: Step, sizes: Ints, signed: bool) -> Iterator[Ints]:
    units, rounding = step.instrument.contract_units, step.instrument.contract.rounding
    mode = Round.UP if rounding is Rounding.UP else Round.HALF_UP
    old, new = step.old_rate * units, step.new_rate * units
    for block in sizes.blocks():
        block = block if signed else abs(block)
        yield block.scale(new, mode) - block.scale(old, mode)


def _exact_step(terms: SimpleRate | CostPerContract, instrument: Instrument) -> Fraction:
    if isinstance(terms, CostPerContract):
        contract = instrument.contract
        return terms.cost / terms.contracts * contract.inverse_step_size / contract.multiplier
    assert terms.reference_price
    if instrument.inverse:
        return terms.rate / terms.reference_price
    return terms.rate * terms.reference_price


def _check_mode(terms: SimpleRate | CostPerContract, instrument: Instrument, field: str) -> None:
    mode = instrument.contract.fee_mode
    if isinstance(terms, SimpleRate) != (mode is FeeMode.SIMPLE_RATE):
        raise Invalid(
            field,
            f"{instrument.id} is charged by {mode.lower()}",
            "FEE_MODE_MISMATCH",
            instrument_id=instrument.id,
            fee_mode=mode,
        )


def _check_floor(
    terms: SimpleRate | CostPerContract, instrument: Instrument, mark: Fraction, field: str
) -> None:
    """Neither a simple rate nor the charge, as a share of the value at the mark, may pass it."""
    charge = _exact_step(_priced(terms, mark), instrument) * instrument.contract_units
    rate, floor = (
        charge / abs(instrument.contract_value(mark)),
        instrument.risk.maintenance_margin_rate,
    )
    cause = ""
    if isinstance(terms, SimpleRate):
        if abs(terms.rate) > floor:
            rate = terms.rate
        else:
            cause = (
                f" ({format_decimal(terms.rate)} at a reference price of "
                f"{format_decimal(terms.reference_price)}, on a mark of {format_decimal(mark)})"
            )
    if abs(rate) > floor:
        raise Refused(
            "MAINTENANCE_FLOOR_EXCEEDED",
            f"{field}: a rate of {format_decimal(rate)}{cause} is beyond the maintenance margin "
            f"rate of {instrument.id}, {format_decimal(floor)}",
            field=field,
            instrument_id=instrument.id,
            rate=format_decimal(rate),
            maintenance_margin_rate=format_decimal(floor),
        )


def _check_reference(
    terms: SimpleRate | CostPerContract, instrument: Instrument, mark: Fraction, field: str
) -> None:
    allowed = instrument.risk.max_reference_deviation
    if allowed is None or not isinstance(terms, SimpleRate) or terms.reference_price is None:
        return
    if abs(terms.reference_price - mark) > allowed * mark:
        reference = format_decimal(terms.reference_price)
        raise Refused(
            "REFERENCE_PRICE_OFF_MARK",
            f"{field}: the reference price {reference} is further from the mark of "
            f"{instrument.id}, {format_decimal(mark)}, than {format_decimal(allowed * 100)}%",
            field=field,
            instrument_id=instrument.id,
            reference_price=reference,
            mark_price=format_decimal(mark),
            max_reference_deviation=format_decimal(allowed),
        )
