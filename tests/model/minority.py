"""Orders and matching cycles under a minority-rebate schedule."""

from fractions import Fraction
from math import ceil, floor

from posfee.v1 import minority_rebates_pb2 as pb
from tests.model.book import INSURANCE, escrow, limited, number, require, shown, valid
from tests.model.control import require_distinct
from tests.model.liquidity import count_traded, require_may_leave
from tests.model.positions import Accrual, earns_rebates, fill, meter, release_rebate
from tests.model.volumes import count_volume

BUYS = (pb.ORDER_INTENT_OPEN_LONG, pb.ORDER_INTENT_CLOSE_SHORT)


def set_minority_schedule(book, request):
    id, schedule = book.instrument(request.instrument_id).id, request.schedule
    require(id not in book.trade_schedules, "OTHER_FEE_SCHEDULE")
    venue = book.account(schedule.venue_account_id)
    valid(book.minority_schedules.get(id, schedule).venue_account_id == venue)
    book.minority_schedules[id] = schedule


def _scheduled(book, request):
    instrument = book.instrument(request.instrument_id)
    require(instrument.id in book.minority_schedules, "NO_MINORITY_SCHEDULE")
    return instrument, book.minority_schedules[instrument.id]


def _fee(schedule, notional):
    return ceil(abs(notional) * number(schedule.fee_rate or "0.00045"))


def place_order(book, request):
    instrument, schedule = _scheduled(book, request)
    book.live(instrument.id)
    account, asset = book.account(request.account_id), instrument.asset
    key = instrument.id, request.order_id
    require(key not in book.holds, "DUPLICATE_ORDER_ID", "ALREADY_EXISTS")
    fee = _fee(schedule, book.units(request.notional, asset))
    require_may_leave(book, account, asset, fee)
    book.move(account, escrow("order-fees", instrument), asset, fee)
    book.holds[key] = account, fee
    return book.money(asset, fee=fee)


def cancel_order(book, request):
    instrument, _ = _scheduled(book, request)
    require((instrument.id, request.order_id) in book.holds, "ORDER_NOT_FOUND", "NOT_FOUND")
    account, fee = book.holds.pop((instrument.id, request.order_id))
    book.move(escrow("order-fees", instrument), account, instrument.asset, fee)
    return book.money(instrument.asset, fee=fee)


def open_size(book, instrument, side):
    holders = book.holders(instrument).items()
    sizes = (size for who, size in holders if earns_rebates(book, who, instrument))
    return sum(abs(size) for size in sizes if size * side > 0)


def run_matching_cycle(book, request):
    require_distinct(order.order_id for order in request.orders)
    instrument, schedule = _scheduled(book, request)
    book.live(instrument.id)
    asset, price = instrument.asset, number(request.oracle_price)
    instrument.check_price(price)
    sizes, fees = [], 0
    for order in request.orders:
        book.account(order.account_id)
        size = order.size if order.intent in BUYS else -order.size
        if (number(order.threshold) - price) * size >= 0:
            fee = _fill(book, instrument, schedule, order, size, price)
            if fee is not None:
                fees += fee
                sizes.append(size)

    long = abs(instrument.exact_value(sum(size for size in sizes if size > 0), price))
    short = abs(instrument.exact_value(sum(size for size in sizes if size < 0), price))
    side = short - long
    holding, entitlement = open_size(book, instrument, side), 0
    if holding:
        entitlement = min(number(schedule.max_entitlement), abs(long - short) / (long + short))
    rebates = floor(entitlement * fees)
    insurance = floor(number(schedule.insurance_entitlement) * (fees - rebates))
    split = {"rebates": rebates, "insurance": insurance, "protocol": fees - rebates - insurance}
    pools = escrow("rebates", instrument), INSURANCE, "system:protocol"
    for pool, amount in zip(pools, split.values(), strict=True):
        book.credit(pool, asset, amount)
    if rebates:
        growth = Fraction(rebates * 10**36 // holding, 10**36)
        book.meters[instrument.id, side > 0] = meter(book, instrument, side) + growth
        book.reach("minority rebate accrued")
    book.reach("minority side is empty", side and not holding)
    summary = {"filled_orders": len(sizes), "entitlement": shown(entitlement)}
    return {"cycle": summary | book.money(asset, fees=fees, **split)}


def _fill(book, instrument, schedule, order, size, price):
    account, asset, venue = order.account_id, instrument.asset, schedule.venue_account_id
    valid(account != venue)
    held, _ = book.position(account, instrument)
    opens = order.intent in (pb.ORDER_INTENT_OPEN_LONG, pb.ORDER_INTENT_OPEN_SHORT)
    fits = held * size >= 0 if opens else held * size < 0 and abs(size) <= abs(held)
    require(fits, "ORDER_DOES_NOT_FIT_POSITION")
    value = abs(limited(instrument.value(size, price)))
    placer, hold = book.holds.get((instrument.id, order.order_id), (account, 0))
    valid(placer == account)
    due = _fee(schedule, instrument.exact_value(size, price))
    if opens and due > hold + max(0, book.balance(account, asset)):
        nothing = book.money(asset, amount=0, from_hold=0, shortfall=0)
        book.record("order_fee", account, asset, order_id=order.order_id, **nothing)
        book.reach("order skipped for its fee")
        return None
    realized = fill(book, account, instrument, size, price, "MATCHING_CYCLE")
    fill(book, venue, instrument, -size, price, "MATCHING_CYCLE")
    book.holds.pop((instrument.id, order.order_id), None)
    count_traded(book, instrument, value)
    for side in (account, venue):
        count_volume(book, side, asset, value, 0)
    return _charge(book, account, instrument, due, realized, hold, order.order_id)


def _charge(book, account, instrument, due, realized, hold=0, order_id=""):
    asset = instrument.asset
    fee = min(due, hold + max(0, book.balance(account, asset) - min(0, realized)))
    book.move(escrow("order-fees", instrument), account, asset, hold)
    book.credit(account, asset, -fee)
    accrual = book.accruals.get((account, instrument.id), Accrual())
    book.accruals[account, instrument.id] = accrual._replace(fees_paid=accrual.fees_paid + fee)
    amounts = book.money(asset, amount=fee, from_hold=min(fee, hold), shortfall=due - fee)
    book.record("order_fee", account, asset, order_id=order_id, **amounts)
    book.reach("order fee from a hold", hold)
    book.reach("order fee shortfall", fee < due)
    return fee


def charge_reported_fill(book, instrument, size, price, realized):
    """`realized` is by account. Returns what the pools are owed."""
    schedule, asset = book.minority_schedules[instrument.id], instrument.asset
    due = _fee(schedule, instrument.exact_value(size, price))
    payers = [who for who in realized if earns_rebates(book, who, instrument)]
    fees = sum(_charge(book, who, instrument, due, realized[who]) for who in payers)
    insurance = floor(number(schedule.insurance_entitlement) * fees)
    book.reach("minority fee on a reported fill", fees)
    return [(INSURANCE, asset, insurance), ("system:protocol", asset, fees - insurance)]


def give_back(book, account, asset, wanted):
    """Accrued rebates and then held fees go back to the balance, as far as a round needs them."""
    left = wanted
    for instrument in book.held_by(account, asset):
        left -= release_rebate(book, account, instrument, left)
    book.reach("accrued rebate pays a round", left < wanted)
    for (id, order_id), (placer, hold) in sorted(book.holds.items()):
        instrument = book.instruments[id]
        if placer == account and instrument.asset == asset and (part := min(left, hold)):
            book.holds[id, order_id] = placer, hold - part
            book.move(escrow("order-fees", instrument), account, asset, part)
            amounts = book.money(asset, amount=part, from_hold=part, shortfall=0)
            book.record("order_fee", account, asset, order_id=order_id, **amounts)
            book.reach("held fee pays a round")
            left -= part
    return wanted - left
