"""Rebate meters, and what each position has accrued from them.

A side's meter is the rebate that one contract has earned since inception, in units times 10^36.
A position keeps its baseline, which is its snapshot of the meter times its size, so blending the
snapshot on an increase is an exact addition. It has accrued meter * size - baseline. Meters and
payouts round down, so the pool always covers what has accrued. What a payout leaves
behind stays with the position.
"""

from msgspec import Struct
from msgspec.structs import replace

from posfee_engine.ledger.accounts import is_system
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.limits import RATE_PLACES
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.registers import Register, key_of
from posfee_engine.ledger.rounding import Round, divide
from posfee_engine.rules.book.pools import escrow
from posfee_engine.rules.schemes.fee_schedules import MINORITY_SCHEDULES

METER_SCALE = 10**RATE_PLACES


class Side(Struct, frozen=True):
    meter: int = 0
    # Contracts held on this side by those who earn. Kept so that no cycle has to count.
    open_size: int = 0
    # Format 1 counted the ledger's own accounts, until `exclude_system_accounts` has run.
    counts_system_accounts: bool = True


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


def earns(draft: Draft, account_id: str, instrument: Instrument) -> bool:
    schedule = draft.get(MINORITY_SCHEDULES, instrument.id)
    if schedule is None or account_id == schedule.venue_account_id:
        return False
    return not is_system(account_id) or side_of(draft, instrument, 1).counts_system_accounts


def accrued(draft: Draft, account_id: str, instrument: Instrument) -> int:
    """What closing the position now would pay."""
    if not earns(draft, account_id, instrument):
        return 0
    size = draft.position(account_id, instrument).size
    earned = side_of(draft, instrument, size).meter * abs(size)
    return divide(
        earned - accrual_of(draft, account_id, instrument).baseline, METER_SCALE, Round.DOWN
    )


def release(draft: Draft, account_id: str, instrument: Instrument, wanted: int) -> int:
    """Pay out up to so much of what an open position has accrued."""
    paid = min(wanted, accrued(draft, account_id, instrument))
    if paid:
        accrual = accrual_of(draft, account_id, instrument)
        baseline = accrual.baseline + paid * METER_SCALE
        _pay(draft, account_id, instrument, replace(accrual, baseline=baseline), paid)
    return paid


def add_fee_paid(draft: Draft, account_id: str, instrument: Instrument, fee: int) -> None:
    accrual = accrual_of(draft, account_id, instrument)
    accrual = replace(accrual, fees_paid=accrual.fees_paid + fee)
    draft.put(ACCRUALS, key_of(instrument.id, account_id), accrual)


def settle_resize(
    draft: Draft, account_id: str, instrument: Instrument, old: int, new: int
) -> None:
    """Every change in a position's size comes through here."""
    if not earns(draft, account_id, instrument):
        return
    kept = min(abs(old), abs(new)) if old * new > 0 else 0
    if closed := abs(old) - kept:
        side, accrual = side_of(draft, instrument, old), accrual_of(draft, account_id, instrument)
        earned = side.meter * abs(old) - accrual.baseline
        paid = divide(earned * closed, abs(old) * METER_SCALE, Round.DOWN)
        remainder = earned - paid * METER_SCALE if kept else 0
        accrual = replace(accrual, baseline=side.meter * kept - remainder)
        draft.put(sides_of(old), instrument.id, replace(side, open_size=side.open_size - closed))
        _pay(draft, account_id, instrument, accrual, paid)
    if added := abs(new) - kept:
        side = side_of(draft, instrument, new)
        accrual = accrual_of(draft, account_id, instrument) if kept else Accrual()
        accrual = replace(accrual, baseline=accrual.baseline + side.meter * added)
        draft.put(sides_of(new), instrument.id, replace(side, open_size=side.open_size + added))
        draft.put(ACCRUALS, key_of(instrument.id, account_id), accrual)


def exclude_system_accounts(draft: Draft, instrument: Instrument) -> None:
    """Bring format 1's meters up to date, before a draft's first change to the instrument.

    The ledger's own accounts are paid what they had accrued, and earn no more.
    """
    if not side_of(draft, instrument, 1).counts_system_accounts:
        return
    held, accounts = Holdings.on(draft.ledger, [instrument]), draft.ledger.accounts
    own = accounts.are_system(held.accounts)
    for account, size in zip(held.accounts[own].tolist(), held.sizes[own].to_list(), strict=True):
        settle_resize(draft, accounts.ids[account], instrument, size, 0)
    for sign in (1, -1):
        side = replace(side_of(draft, instrument, sign), counts_system_accounts=False)
        draft.put(sides_of(sign), instrument.id, side)


def _pay(
    draft: Draft, account_id: str, instrument: Instrument, accrual: Accrual, paid: int
) -> None:
    accrual = replace(accrual, rebates_paid=accrual.rebates_paid + paid)
    draft.put(ACCRUALS, key_of(instrument.id, account_id), accrual)
    pool = rebate_pool(instrument)
    draft.transfer(pool, account_id, instrument.asset, paid, "MINORITY_REBATE", instrument)
