"""Checks that the command line and the console both make before they ask to go ahead."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction

from msgspec.structs import replace

from posfee_gateway.client.models import Charge, Instrument, RoundSchedule

FAR_FROM_MARK_PERCENT = 10


def chargeable(instruments: Iterable[Instrument]) -> list[Instrument]:
    """What "all instruments" means: not the settled, nor those with no mark and no position."""
    return [
        each
        for each in instruments
        if each.settlement_price is None and (each.mark_price is not None or each.open_positions)
    ]


def scheduled_charges(schedule: RoundSchedule, instruments: Sequence[Instrument]) -> list[Charge]:
    """The charges of a slot that ran on these instruments, for a preview of the schedule."""
    settled = {each.id for each in instruments if each.settlement_price is not None}
    charges = {each.instrument_id: each for each in schedule.charges}
    if terms := schedule.all_instruments:
        for each in chargeable(instruments):
            charges.setdefault(each.id, replace(terms, instrument_id=each.id))
    return [charge for charge in charges.values() if charge.instrument_id not in settled]


def far_from_mark(instrument: Instrument, price: Decimal, name: str) -> str | None:
    """A warning if the price, which it calls `name`, is over 10% from the instrument's mark."""
    mark = instrument.mark_price
    if mark is None or abs(Fraction(price) / Fraction(mark) - 1) * 100 <= FAR_FROM_MARK_PERCENT:
        return None
    return (
        f"the {name} {price:f} is more than {FAR_FROM_MARK_PERCENT}% "
        f"{'above' if price > mark else 'below'} the mark of {instrument.id}, {mark:f}"
    )


def reference_price_warnings(
    charges: Iterable[Charge], instruments: Iterable[Instrument]
) -> list[str]:
    """A warning for each reference price that is over 10% from its instrument's mark."""
    by_id = {each.id: each for each in instruments}
    warnings = (
        far_from_mark(by_id[charge.instrument_id], price, "reference price")
        for charge in charges
        if charge.instrument_id in by_id
        and charge.simple_rate
        and (price := charge.simple_rate.reference_price)
    )
    return [warning for warning in warnings if warning]
