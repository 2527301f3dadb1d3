"""How a position changes, and the minority-side rebate that each change settles."""

from fractions import Fraction
from math import floor
from typing import NamedTuple

from tests.model.book import escrow, nearest, shown, valid


class Accrual(NamedTuple):
    snapshot: Fraction = Fraction(0)
    fees_paid: int = 0
    rebates_paid: int = 0


def fill(book, account, instrument, size, price, reason, value=None):
    value = instrument.value(size, price) if value is None else value
    held, cost = book.position(account, instrument)
    left = held + size
    valid(max(abs(left), abs(size)) <= 10**18, "SIZE_OUT_OF_RANGE")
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
    book.put_position(account, instrument, size, cost)
    if not earns_rebates(book, account, instrument):
        return
    accrual = book.accruals.get((account, instrument.id), Accrual())
    kept = min(abs(old), abs(size)) if old * size > 0 else 0
    rebate = floor((meter(book, instrument, old) - accrual.snapshot) * (abs(old) - kept))
    book.move(escrow("rebates", instrument), account, instrument.asset, rebate)
    book.reach("minority rebate paid", rebate)
    accrual = accrual._replace(rebates_paid=accrual.rebates_paid + rebate)
    if added := abs(size) - kept:
        now = meter(book, instrument, size)
        book.reach("minority snapshot blended", kept and now != accrual.snapshot)
        blended = (accrual.snapshot * kept + now * added) / abs(size)
        accrual = accrual._replace(snapshot=blended) if kept else Accrual(now)
    book.accruals[account, instrument.id] = accrual


def earns_rebates(book, account, instrument):
    schedule = book.minority_schedules.get(instrument.id)
    return schedule is not None and account != schedule.venue_account_id


def meter(book, instrument, size):
    return book.meters.get((instrument.id, size > 0), Fraction(0))


def accrued(book, account, instrument):
    if not earns_rebates(book, account, instrument):
        return 0
    size, _ = book.position(account, instrument)
    snapshot = book.accruals.get((account, instrument.id), Accrual()).snapshot
    return floor((meter(book, instrument, size) - snapshot) * abs(size))
