"""How a position changes, and the minority-side rebate that each change settles."""

from fractions import Fraction
from math import floor
from typing import NamedTuple

from tests.model.book import escrow, nearest, shown, valid


class Accrual(NamedTuple):
    # What the position had earned and not been paid, when the meter stood at `snapshot`.
    unpaid: Fraction = Fraction(0)
    snapshot: Fraction = Fraction(0)
    fees_paid: int = 0
    rebates_paid: int = 0


def fill(book, account, instrument, size, price, reason, value=None):
    value = instrument.value(size, price) if value is None else value
    held, cost = book.position(account, instrument)
    left = held + size
    valid(abs(left) <= max(10**18, abs(held)) or reason == "LIQUIDATION", "SIZE_OUT_OF_RANGE")
    if held * size >= 0:
        realized, cost = 0, cost + value
    elif abs(size) <= abs(held):
        released = nearest(Fraction(cost * abs(size), abs(held)))
        realized, cost = -value - released, cost - released
        book.reach("fill reduces")
    else:
        opening = instrument.value(left, price)
        realized, cost = -(value - opening) - cost, opening
        book.reach("fill flips")
    book.credit(account, instrument.asset, realized)
    resize(book, account, instrument, left, cost)
    record_execution(book, account, instrument, size, price, value, realized, reason)
    return realized


def record_execution(book, account, instrument, size, price, value, realized, reason):
    book.record(
        *("execution", account, instrument.asset),
        instrument_id=instrument.id,
        size=size,
        price=shown(price),
        reason=f"EXECUTION_REASON_{reason}",
        **book.money(instrument.asset, value=value, realized_pnl=realized),
    )


def resize(book, account, instrument, size, cost):
    old, _ = book.position(account, instrument)
    earned = _earned(book, account, instrument)
    book.put_position(account, instrument, size, cost)
    if not earns_rebates(book, account, instrument):
        return
    kept = min(abs(old), abs(size)) if old * size > 0 else 0
    rebate = floor(earned * (abs(old) - kept) / abs(old)) if old else 0
    pay_rebate(book, account, instrument, rebate, left=earned - rebate if kept else 0)
    book.reach("minority rebate paid", rebate)
    book.reach("minority snapshot blended", earned and abs(size) > kept > 0)
    if size and not kept:
        book.accruals[account, instrument.id] = Accrual(snapshot=meter(book, instrument, size))


def pay_rebate(book, account, instrument, rebate, left):
    book.move(escrow("rebates", instrument), account, instrument.asset, rebate)
    accrual = book.accruals.get((account, instrument.id), Accrual())
    now = meter(book, instrument, book.position(account, instrument)[0])
    book.accruals[account, instrument.id] = Accrual(
        left, now, accrual.fees_paid, accrual.rebates_paid + rebate
    )


def release_rebate(book, account, instrument, wanted):
    earned = _earned(book, account, instrument)
    if rebate := min(wanted, floor(earned)):
        pay_rebate(book, account, instrument, rebate, left=earned - rebate)
    return rebate


def earns_rebates(book, account, instrument):
    schedule = book.minority_schedules.get(instrument.id)
    if schedule is None or account.startswith("system:"):
        return False
    return account != schedule.venue_account_id


def meter(book, instrument, size):
    return book.meters.get((instrument.id, size > 0), Fraction(0))


def _earned(book, account, instrument):
    if not earns_rebates(book, account, instrument):
        return 0
    size, _ = book.position(account, instrument)
    accrual = book.accruals.get((account, instrument.id), Accrual())
    return accrual.unpaid + (meter(book, instrument, size) - accrual.snapshot) * abs(size)


def accrued(book, account, instrument):
    return floor(_earned(book, account, instrument))
