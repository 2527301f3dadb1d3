"""Fills, their fees, and the benefits that come off them."""

from fractions import Fraction
from math import ceil, floor

from posfee.v1 import trade_fees_pb2 as pb
from tests.model.book import limited, number, require, valid
from tests.model.control import require_distinct
from tests.model.liquidity import close_out, count_traded, fee_factor, liquidity_pool
from tests.model.minority import charge_reported_fill
from tests.model.positions import fill
from tests.model.volumes import count_volume, program_of, rolling_volume

# Also the order of payment when funds are short.
COMPONENTS = ("maker", "infrastructure", "liquidity", "treasury", "buyback")
AUCTIONS = (pb.TRADE_MODE_AUCTION, pb.TRADE_MODE_OPENING_AUCTION)


def set_trade_fee_schedule(book, request):
    id = book.instrument(request.instrument_id).id
    require(id not in book.minority_schedules, "OTHER_FEE_SCHEDULE")
    book.trade_schedules[id] = request.schedule
    if not request.HasField("schedule"):
        del book.trade_schedules[id]


def set_fee_program(book, request):
    asset = book.asset(request.asset_id)
    volumes = [book.units(tier.min_volume, asset) for tier in request.program.tiers]
    valid(volumes == sorted(set(volumes)))
    book.fee_programs[asset] = request.program


def set_account_benefits(book, request):
    book.account(request.account_id)
    if request.referrer_account_id:
        valid(book.account(request.referrer_account_id) != request.account_id)
    book.benefits[request.account_id] = request.referrer_account_id, request.benefits


def pay_out_pool(book, request):
    valid(request.pool_account_id.startswith("system:"))
    pool, asset = book.account(request.pool_account_id), book.asset(request.asset_id)
    for row in request.payouts:
        amount, account = book.units(row.amount, asset), book.account(row.account_id)
        book.require_free(pool, asset, amount, "INSUFFICIENT_POOL_BALANCE")
        book.move(pool, account, asset, amount)


def record_trades(book, request):
    require_distinct(trade.trade_id for trade in request.trades)
    # Pools are credited once the batch is done.
    for_pools = []
    for trade in request.trades:
        instrument, price = book.live(trade.instrument_id), number(trade.price)
        buyer, seller = map(book.account, (trade.buyer_account_id, trade.seller_account_id))
        valid(buyer != seller)
        instrument.check_price(price)
        value = abs(limited(instrument.value(trade.size, price)))
        realized = {
            buyer: fill(book, buyer, instrument, trade.size, price, "TRADE"),
            seller: fill(book, seller, instrument, -trade.size, price, "TRADE"),
        }
        count_traded(book, instrument, value)
        factors = _factors(book, instrument)
        for party in trade.liquidated_parties:
            close_out(book, instrument, party.account_id)
        netting = trade.mode == pb.TRADE_MODE_POSITION_RESOLUTION and not trade.liquidated_parties
        if factors and not netting:
            _collect(book, trade, instrument, factors, realized, for_pools)
        book.reach("netting is free", factors and netting)
        if instrument.id in book.minority_schedules:
            for_pools += charge_reported_fill(book, instrument, trade.size, price, realized)
        maker = {pb.AGGRESSOR_BUYER: seller, pb.AGGRESSOR_SELLER: buyer}.get(trade.aggressor)
        for account in (buyer, seller):
            made = value * (account == maker and trade.mode not in AUCTIONS)
            count_volume(book, account, instrument.asset, value, made)
    for posting in for_pools:
        book.credit(*posting)


def _factors(book, instrument):
    """None if fills are free."""
    schedule = book.trade_schedules.get(instrument.id)
    factors = {name: number(getattr(schedule, name, ""), 0) for name in COMPONENTS}
    if instrument.id in book.markets:
        factors["liquidity"] = fee_factor(book, instrument)
        book.reach("liquidity bids set a trade fee", factors["liquidity"])
    return factors if schedule is not None or factors["liquidity"] else None


def _collect(book, trade, instrument, factors, realized, for_pools):
    notional = abs(instrument.exact_value(trade.size, number(trade.price)))
    fee = {name: ceil(notional * factor) for name, factor in factors.items()}
    fee["high_volume_rebate"] = 0
    sides = trade.buyer_account_id, trade.seller_account_id

    def take(payer, fee, maker, **how):
        loss = max(0, -realized.get(payer, 0))
        _take(book, trade, instrument, payer, fee, maker, for_pools, loss, **how)

    same_batch = trade.mode == pb.TRADE_MODE_BATCH_AUCTION and trade.aggressor == pb.AGGRESSOR_BOTH
    if trade.mode in AUCTIONS or same_batch:
        for payer in sides:
            take(payer, _share(fee, Fraction(1, 2)) | {"maker": 0}, "")
        book.reach("auction fee")
        return
    valid(trade.aggressor in (pb.AGGRESSOR_BUYER, pb.AGGRESSOR_SELLER))
    taker, maker = sides if trade.aggressor == pb.AGGRESSOR_BUYER else reversed(sides)
    if trade.mode == pb.TRADE_MODE_POSITION_RESOLUTION:
        whole = sum(abs(party.size) for party in trade.liquidated_parties)
        for party in trade.liquidated_parties:
            share = _share(fee, Fraction(abs(party.size), whole))
            take(book.account(party.account_id), share, maker, benefits=False)
        book.reach("position resolution fee")
        return
    rate = number(_benefit(book, maker, instrument.asset, "maker_rebate"), 0)
    if rebate := notional * min(rate, factors["treasury"] + factors["buyback"]):
        keep = 1 - rebate / (fee["treasury"] + fee["buyback"])
        fee |= {name: floor(fee[name] * keep) for name in ("treasury", "buyback")}
        fee["high_volume_rebate"] = floor(rebate)
    take(taker, fee, maker, in_full=True)


def _share(fee, share):
    return {name: ceil(amount * share) for name, amount in fee.items()}


def _take(
    book, trade, instrument, payer, fee, maker, for_pools, loss, benefits=True, in_full=False
):
    asset, fee = instrument.asset, dict(fee)
    favoured = COMPONENTS[:3] if benefits else ()

    def rate(benefit, component):
        return number(getattr(_benefit(book, payer, asset, benefit), component, ""), 0)

    discounts = {"referral_discount": 0, "volume_discount": 0}
    for component in favoured:
        for discount in discounts:
            off = floor(fee[component] * rate(discount, component))
            fee[component] -= off
            discounts[discount] += off

    due, balance = sum(fee.values()), book.balance(payer, asset)
    pnl, initial, maintenance = book.exposure(payer, asset)
    if in_full:
        require(not due or balance - due + pnl >= maintenance, "INSUFFICIENT_FEE_MARGIN")
        left = due
    else:
        balance += loss
        left = max(0, balance)
    for component in fee:
        fee[component] = min(fee[component], left)
        left -= fee[component]
    amount = sum(fee.values())

    referrer, reward = _referrer(book, payer), 0
    multiplier = number(_benefit(book, payer, asset, "reward_multiplier"), 1)
    cap = number(program_of(book, asset).max_reward_proportion, 1)
    for component in favoured if referrer else ():
        part = floor(fee[component] * min(rate("referral_reward", component) * multiplier, cap))
        fee[component] -= part
        reward += part

    book.credit(payer, asset, -amount)
    book.credit(maker, asset, fee["maker"] + fee["high_volume_rebate"])
    book.credit(referrer, asset, reward)
    for name in COMPONENTS[1:]:
        pool = liquidity_pool(instrument) if name == "liquidity" else f"system:{name}"
        for_pools.append((pool, asset, fee[name]))
    general = min(amount, max(0, balance - initial))
    amounts = fee | discounts | {"referrer_reward": reward, "shortfall": due - amount}
    amounts |= {"amount": amount, "from_general": general, "from_margin": amount - general}
    book.record("trade_fee", payer, asset, trade_id=trade.trade_id, **book.money(asset, **amounts))
    for name, count in amounts.items():
        book.reach(f"trade fee {name}", count)


def _referrer(book, account):
    return book.benefits.get(account, ("", None))[0]


def _benefit(book, account, asset, name):
    """The account's own, or else its tier's, or else None."""

    def granted(benefits):
        value = getattr(benefits, name)
        return (value or None) if isinstance(value, str) or benefits.HasField(name) else None

    if account in book.benefits and (own := granted(book.benefits[account][1])) is not None:
        return own
    if name not in ("volume_discount", "maker_rebate") and not _referrer(book, account):
        return None
    volume = rolling_volume(book, account, asset)[name == "maker_rebate"]
    tiers = program_of(book, asset).tiers
    reached = [tier for tier in tiers if book.units(tier.min_volume, asset) <= volume]
    book.reach("tier earned by volume", reached and number(reached[-1].min_volume))
    return granted(reached[-1].benefits) if reached else None
