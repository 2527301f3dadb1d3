"""Rebate meters, and what each position has accrued from them.

A side's meter is the rebate that one contract has earned since inception, in units times 10^36.
A position keeps its baseline, which is its snapshot of the meter times its size, so blending the
snapshot on an increase is an exact addition. It has accrued meter * size - baseline. Meters and
payouts round down and baselines up, so the pool always covers what has accrued.
"""

from msgspec import Struct
from msgspec.structs import replace

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.limits import RATE_PLACES
from posfee_engine.ledger.registers import Register, key_of
from posfee_engine.ledger.rounding import Round, divide
from posfee_engine.rules.book.pools import escrow
from posfee_engine.rules.schemes.fee_schedules import MINORITY_SCHEDULES

METER_SCALE = 10**RATE_PLACES


class Side(Struct, frozen=True):
    meter: int = 0
    # Contracts held on this side by everyone but the venue. Kept so that no cycle has to count.
    open_size: int = 0


class Accrual(Struct, frozen=True):
    """One position's figures since it was last opened."""

    baseline: int = 0
    fees_paid: int = 0
    rebates_paid: int = 0


LONG_SIDES = Register("minority_long_sides", Side)
SHORT_SIDES = Register("minority_short_sides", Side)
ACCRUALS = Register("minority_accruals", Accrual)


def rebate_pool(instrument: Instrument) -> str:
    return escrow("rebates", instrument)


def pays_rebates(draft: Draft, instrument: Instrument) -> bool:
    return draft.get(MINORITY_SCHEDULES, instrument.id) is not None


def sides_of(size: int) -> Register[Side]:
    return LONG_SIDES if size > 0 else SHORT_SIDES


def side_of(draft: Draft, instrument: Instrument, size: int) -> Side:
    return draft.get(sides_of(size), instrument.id) or Side()


def accrual_of(draft: Draft, account_id: str, instrument: Instrument) -> Accrual:
    return draft.get(ACCRUALS, key_of(instrument.id, account_id)) or Accrual()


def accrued(draft: Draft, account_id: str, instrument: Instrument) -> int:
    """What closing the position now would pay."""
    schedule = draft.get(MINORITY_SCHEDULES, instrument.id)
    size = draft.position(account_id, instrument).size
    if not schedule or account_id == schedule.venue_account_id:
        return 0
    earned = side_of(draft, instrument, size).meter * abs(size)
    return divide(
        earned - accrual_of(draft, account_id, instrument).baseline, METER_SCALE, Round.DOWN
    )


def add_fee_paid(draft: Draft, account_id: str, instrument: Instrument, fee: int) -> None:
    accrual = accrual_of(draft, account_id, instrument)
    accrual = replace(accrual, fees_paid=accrual.fees_paid + fee)
    draft.put(ACCRUALS, key_of(instrument.id, account_id), accrual)


def settle_resize(draft: Draft, account_id: str, instrument: Instrument, old: int, new: int) -> int:
    """Every change in a position's size comes through here. Returns the rebate that it paid."""
    schedule = draft.get(MINORITY_SCHEDULES, instrument.id)
    if schedule is None or account_id == schedule.venue_account_id:
        return 0
    accrual, paid = accrual_of(draft, account_id, instrument), 0
    kept = min(abs(old), abs(new)) if old * new > 0 else 0
    if closed := abs(old) - kept:
        side = side_of(draft, instrument, old)
        earned = side.meter * abs(old) - accrual.baseline
        paid = divide(earned * closed, abs(old) * METER_SCALE, Round.DOWN)
        baseline = divide(accrual.baseline * kept, abs(old), Round.UP)
        accrual = Accrual(baseline, accrual.fees_paid, accrual.rebates_paid + paid)
        draft.put(sides_of(old), instrument.id, Side(side.meter, side.open_size - closed))
        pool = rebate_pool(instrument)
        draft.transfer(pool, account_id, instrument.asset, paid, "MINORITY_REBATE", instrument)
    if added := abs(new) - kept:
        side = side_of(draft, instrument, new)
        accrual = accrual if kept else Accrual()
        accrual = replace(accrual, baseline=accrual.baseline + side.meter * added)
        draft.put(sides_of(new), instrument.id, Side(side.meter, side.open_size + added))
    draft.put(ACCRUALS, key_of(instrument.id, account_id), accrual)
    return paid
