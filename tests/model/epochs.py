"""Liquidity providers' scores and pay."""

from fractions import Fraction
from math import floor

from posfee.v1 import liquidity_pb2 as pb
from tests.model.book import INSURANCE, escrow, number, shown
from tests.model.liquidity import (
    change,
    committed,
    liquidity_pool,
    listed,
    market_of,
    obligation,
    require_may_leave,
    stored,
)


def norm(weights):
    """Each over their sum, or equal parts if all are zero."""
    total = sum(weights.values())
    equal = Fraction(1, len(weights) or 1)
    return {who: Fraction(each) / total if total else equal for who, each in weights.items()}


def pro_rata(amount, weights):
    amount = amount if any(weights.values()) else 0
    return {who: floor(amount * part) for who, part in norm(weights).items()}


def shares_and_scores(book, instrument):
    providers = committed(book, instrument).items()
    shares = norm({who: each.virtual for who, each in providers})
    return shares, norm({who: each.score for who, each in providers})


def time_on_book(market, provider):
    return Fraction(provider.time_on_book, market.time_sampled) if market.time_sampled else 1


def record_book_sample(book, request):
    instrument, market = market_of(book, request)
    book.live(instrument.id)
    duration = request.duration.ToMicroseconds() or 10**6
    mid, raw, met = number(request.mid_price), {}, {}
    for who, provider in committed(book, instrument).items():
        volume = likely = 0
        supplied = {pb.ORDER_SIDE_BUY: 0, pb.ORDER_SIDE_SELL: 0}
        for order in request.orders:
            price = number(order.price)
            if order.account_id == who and abs(price / mid - 1) <= market.term("price_range"):
                low = number(request.min_valid_price, price)
                high = number(request.max_valid_price, price)
                volume += order.size
                likely += order.size * number(order.probability) * (low <= price <= high)
                supplied[order.side] += abs(instrument.value(order.size, price))
        raw[who] = likely / volume if volume else 0
        met[who] = min(supplied.values()) >= obligation(market, provider.stake)
    for who, score in norm(raw).items():
        provider = book.providers[instrument.id, who]
        change(
            *(book.providers, (instrument.id, who)),
            score=provider.score + (0 if market.in_auction else stored(score) * duration),
            time_on_book=provider.time_on_book + duration * (met[who] or market.in_auction),
        )
    change(book.markets, instrument.id, time_sampled=market.time_sampled + duration)


def close_time_step(book, request):
    instrument, market = market_of(book, request)
    asset, pool = instrument.asset, liquidity_pool(instrument)
    funds, fraction = max(0, book.balance(pool, asset)), market.term("share_fee_fraction")
    shares, scores = shares_and_scores(book, instrument)
    both = norm({who: shares[who] * scores[who] for who in shares})
    allocations = []
    for who in shares:
        amount = floor(funds * (fraction * both[who] + (1 - fraction) * scores[who]))
        book.move(pool, escrow("holding", instrument, who), asset, amount)
        allocations.append({"account_id": who, **book.money(asset, amount=amount)})
        book.reach("pool allocated", amount)
    for who in listed(book, instrument):
        change(book.providers, (instrument.id, who), score=0)
    return {"allocations": allocations}


def close_window(book, request):
    instrument, market = market_of(book, request)
    old, closed = market.average_traded, market.windows
    average = stored((old * closed + market.traded) / (closed + 1))
    growth = (average - old) / old if old else 0
    for who, provider in committed(book, instrument).items():
        virtual = max(Fraction(provider.stake), stored(provider.virtual * (1 + growth)))
        change(book.providers, (instrument.id, who), virtual=virtual)
        book.reach("virtual stake grew", virtual > provider.virtual)
    change(book.markets, instrument.id, traded=0, average_traded=average, windows=closed + 1)
    return book.money(instrument.asset, traded_value=market.traded)


def _penalty(book, instrument, market, who, time):
    least, epochs = market.term("min_time_fraction"), market.program.hysteresis_epochs
    if time < least:
        raw = 1
    elif least == 1:
        raw = 0
    else:
        raw = stored((1 - Fraction(time - least) / (1 - least)) * market.term("competition_factor"))
    earlier = book.penalties.get((instrument.id, who), ())[-epochs:] if epochs else ()
    book.penalties[instrument.id, who] = (*earlier, raw)[-epochs:] if epochs else ()
    mean = Fraction(sum(earlier), len(earlier) or 1)
    book.reach("hysteresis raised a penalty", mean > raw)
    return max(raw, mean)


def close_epoch(book, request):
    instrument, market = market_of(book, request)
    asset, providers = instrument.asset, listed(book, instrument)
    times = {who: time_on_book(market, each) for who, each in providers.items()}
    penalties = {who: _penalty(book, instrument, market, who, times[who]) for who in providers}
    held = {who: book.balance(escrow("holding", instrument, who), asset) for who in providers}
    earned = {who: (1 - penalties[who]) * held[who] for who in providers}
    net = {who: floor(amount) for who, amount in earned.items()}
    withheld = sum(held.values()) - sum(net.values())
    bonus = pro_rata(withheld, earned)
    to_insurance = withheld if all(each == 1 for each in penalties.values()) else 0
    returned = withheld - sum(bonus.values()) - to_insurance
    book.credit(INSURANCE, asset, to_insurance)
    book.credit(liquidity_pool(instrument), asset, returned)
    book.reach("holdings went to insurance", to_insurance)
    book.reach("SLA bonus", any(bonus.values()))

    received, payouts = {who: net[who] + bonus[who] for who in providers}, []
    for who, provider in providers.items():
        key = instrument.id, who
        book.credit(escrow("holding", instrument, who), asset, -held[who])
        book.credit(who, asset, received[who])
        book.earnings[key] = book.earnings.get(key, 0) + received[who]
        change(book.providers, key, time_on_book=0)
        if not provider.stake:
            del book.providers[key]
        payout = book.money(asset, held=held[who], net=net[who], bonus=bonus[who])
        payout |= {"time_on_book": shown(times[who]), "penalty": shown(penalties[who])}
        payouts.append({"account_id": who, "payout": payout})
    rewards = escrow("rewards", instrument)
    for currency in book.decimals:
        for who, reward in pro_rata(book.balance(rewards, currency), received).items():
            book.move(rewards, who, currency, reward)
            book.reach("reward paid", reward)
        if instrument.id in book.settled:
            left = book.balance(rewards, currency)
            book.move(rewards, liquidity_pool(instrument), currency, left)
    change(book.markets, instrument.id, time_sampled=0)
    totals = book.money(asset, to_insurance=to_insurance, returned_to_pool=returned)
    return {"payouts": payouts, **totals}


def fund_reward_pool(book, request):
    instrument, _ = market_of(book, request)
    book.live(instrument.id)
    account, asset = book.account(request.account_id), book.asset(request.asset_id)
    amount = book.units(request.amount, asset)
    require_may_leave(book, account, asset, amount)
    book.move(account, escrow("rewards", instrument), asset, amount)
