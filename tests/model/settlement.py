"""Closing every position in an instrument at a final price."""

from tests.model import epochs, liquidity
from tests.model.book import ROUNDING, escrow, limited, number, require
from tests.model.positions import record_execution, resize


def settle_instrument(book, request):
    instrument, price = book.live(request.instrument_id), number(request.price)
    asset, counterparty, before = instrument.asset, request.counterparty_account_id, book.copy()
    if counterparty:
        book.account(counterparty)
    sizes = book.holders(instrument)
    imbalance = sum(sizes.values())
    require(counterparty or not imbalance, "OPEN_INTEREST_IMBALANCE")
    book.settled[instrument.id] = price

    realized, dust = {}, instrument.value(imbalance, price)
    for account, size in sizes.items():
        value, (_, cost) = (
            limited(instrument.value(size, price)),
            book.position(account, instrument),
        )
        realized[account], dust = value - cost, dust - value
        book.credit(account, asset, value - cost)
        resize(book, account, instrument, 0, 0)
        record_execution(
            book, account, instrument, -size, price, -value, value - cost, "SETTLEMENT"
        )
    if instrument.id in book.markets:
        epochs.close_time_step(book, request)
    _return_holds_and_bonds(book, instrument)
    rebates = escrow("rebates", instrument)
    book.move(rebates, ROUNDING, asset, book.balance(rebates, asset))
    book.credit(ROUNDING, asset, dust)

    # It stands for the positions that the ledger does not hold.
    costs = book.outside_costs[instrument.id]
    paid = instrument.value(imbalance, price) - costs if imbalance else 0
    if paid > max(0, realized.get(counterparty, 0)):
        book.require_free(counterparty, asset, paid, "INSUFFICIENT_COUNTERPARTY_MARGIN")
    book.credit(counterparty, asset, -paid)
    book.inflows[asset] += costs if imbalance else 0

    negative = book.overdrawn_since(before)
    book.reach("settlement dust", dust)
    book.reach("settlement counterparty", paid)
    book.reach("settlement overdraws", negative)
    gains = sum(each for each in realized.values() if each > 0)
    money = {"gains": gains, "losses": gains - sum(realized.values())}
    money |= {"counterparty_paid": paid, "rounding_dust": dust}
    summary = {"positions": len(sizes), "negative_accounts": negative}
    return {"settlement": summary | book.money(asset, **money)}


def _return_holds_and_bonds(book, instrument):
    for (id, order_id), (account, fee) in list(book.holds.items()):
        if id == instrument.id:
            del book.holds[id, order_id]
            book.move(escrow("order-fees", instrument), account, instrument.asset, fee)
            book.reach("settlement returns a hold", fee)
    for account in liquidity.committed(book, instrument):
        liquidity.end_commitment(book, instrument, account, closeout=False)
        book.reach("settlement returns a bond")
