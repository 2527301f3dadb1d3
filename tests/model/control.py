"""Assets, instruments, marks, deposits, transfers and positions that are set directly."""

from dataclasses import replace

from posfee.v1 import ledger_pb2 as pb
from tests.model.book import Instrument, limited, number, require, valid
from tests.model.liquidity import require_may_leave
from tests.model.positions import resize

RISK_LIMITS = (
    *("initial_margin_rate", "maintenance_margin_rate"),
    *("min_price", "max_price", "max_reference_deviation"),
)


def create_asset(book, request):
    require(request.asset.id not in book.decimals, "DUPLICATE_ASSET_ID", "ALREADY_EXISTS")
    book.decimals[request.asset.id] = request.asset.decimals


def create_instrument(book, request):
    terms = request.instrument
    instrument = Instrument(
        id=terms.id,
        asset=terms.settlement_asset_id,
        decimals=book.decimals.get(terms.settlement_asset_id),
        inverse=terms.kind == pb.INSTRUMENT_KIND_INVERSE,
        q=number(terms.multiplier or "1") / (terms.inverse_step_size or 1),
        per_contract=terms.fee_mode == pb.FEE_MODE_COST_PER_CONTRACT,
        rounds_up=terms.rounding == pb.ROUNDING_UP,
        **{name: number(getattr(terms, name)) for name in RISK_LIMITS},
    )
    _check_risk_limits(instrument)
    require(terms.id not in book.instruments, "DUPLICATE_INSTRUMENT_ID", "ALREADY_EXISTS")
    book.asset(instrument.asset)
    book.instruments[terms.id] = instrument
    book.marks[terms.id] = number(terms.mark_price)


def update_instrument(book, request):
    terms = request.instrument
    names = request.update_mask.paths or [name for name in RISK_LIMITS if getattr(terms, name)]
    changes = {name: number(getattr(terms, name)) for name in names}
    book.instruments[terms.id] = replace(book.instrument(terms.id), **changes)
    _check_risk_limits(book.instruments[terms.id])


def _check_risk_limits(instrument):
    low, high = instrument.min_price, instrument.max_price
    valid(instrument.maintenance_margin_rate <= instrument.initial_margin_rate)
    valid(not (low and high and low > high))


def set_mark_prices(book, request):
    require_distinct(row.instrument_id for row in request.prices)
    for row in request.prices:
        book.marks[book.instrument(row.instrument_id).id] = number(row.price)


def adjust_balances(book, request):
    for row in request.adjustments:
        asset = book.asset(row.asset_id)
        amount = book.units(row.amount, asset)
        account = book.account(row.account_id, may_open=True)
        if amount < 0:
            require_may_leave(book, account, asset, -amount)
            book.reach("withdrawal")
        book.credit(account, asset, amount)
        limited(book.balance(account, asset))
        book.inflows[asset] += amount


def transfer_balances(book, request):
    for row in request.transfers:
        valid(row.from_account_id != row.to_account_id)
        asset = book.asset(row.asset_id)
        amount = book.units(row.amount, asset)
        payer, payee = book.account(row.from_account_id), book.account(row.to_account_id)
        require_may_leave(book, payer, asset, amount)
        book.move(payer, payee, asset, amount)
        for account, other, change in ((payer, payee, -amount), (payee, payer, amount)):
            values = {"counterparty_account_id": other, "reason": "TRANSFER", "memo": row.memo}
            book.record("transfer", account, asset, **values, **book.money(asset, amount=change))


def set_positions(book, request):
    require_distinct((row.account_id, row.instrument_id) for row in request.positions)
    for row in request.positions:
        instrument = book.live(row.instrument_id)
        account, cost = book.account(row.account_id, may_open=True), 0
        if row.size:
            instrument.check_price(number(row.entry_price))
            cost = limited(instrument.value(row.size, number(row.entry_price)))
        added = cost - book.position(account, instrument)[1]
        book.inflows[instrument.asset] -= added
        book.outside_costs[instrument.id] += added
        resize(book, account, instrument, row.size, cost)


def require_distinct(ids):
    ids = list(ids)
    valid(len(set(ids)) == len(ids))
