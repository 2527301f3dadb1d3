"""Liquidity commitments, their bonds, and the fee that their bids set."""

from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple

from posfee.v1 import liquidity_pb2 as pb
from tests.model.book import HALF, INSURANCE, escrow, number, require, valid

DEFAULTS = {"max_fee": 1, "stake_to_volume": 1, "share_fee_fraction": 1}
DEFAULTS["price_range"] = Fraction("0.05")


class Market(NamedTuple):
    program: pb.LiquidityProgram
    target: int = 0
    in_auction: bool = False
    traded: int = 0
    average_traded: Fraction = Fraction(0)
    windows: int = 0
    time_sampled: int = 0

    def term(self, name):
        return number(getattr(self.program, name), DEFAULTS.get(name, 0))


class Provider(NamedTuple):
    stake: int = 0
    bid: Fraction = Fraction(0)
    virtual: Fraction = Fraction(0)
    valuation: Fraction = Fraction(0)
    score: Fraction = Fraction(0)
    time_on_book: int = 0
    closeout: bool = False


def stored(ratio):
    return Fraction(floor(ratio * 10**18 + HALF), 10**18)


def liquidity_pool(instrument):
    return f"system:liquidity:{instrument.id}"


def market_of(book, request):
    instrument = book.instrument(request.instrument_id)
    require(instrument.id in book.markets, "NO_LIQUIDITY_PROGRAM")
    return instrument, book.markets[instrument.id]


def change(table, key, **values):
    table[key] = table[key]._replace(**values)


def listed(book, instrument):
    """Providers in order of ID, with those that left in this epoch."""
    return {who: each for (id, who), each in sorted(book.providers.items()) if id == instrument.id}


def committed(book, instrument):
    return {who: each for who, each in listed(book, instrument).items() if each.stake}


def total_stake(book, instrument):
    return sum(each.stake for each in listed(book, instrument).values())


def bond(book, instrument, account):
    return book.balance(escrow("bond", instrument, account), instrument.asset)


def obligation(market, stake):
    return ceil(stake * market.term("stake_to_volume"))


def count_traded(book, instrument, value):
    if market := book.markets.get(instrument.id):
        change(book.markets, instrument.id, traded=market.traded + value)


def fee_factor(book, instrument):
    market, providers = book.markets[instrument.id], committed(book, instrument).values()
    if not providers:
        return 0
    if market.program.fee_method == pb.LIQUIDITY_FEE_METHOD_CONSTANT:
        return market.term("constant_fee")
    if market.program.fee_method == pb.LIQUIDITY_FEE_METHOD_WEIGHTED_AVERAGE:
        weighted = sum(each.bid * each.stake for each in providers)
        return stored(weighted / total_stake(book, instrument))
    bids = sorted(each.bid for each in providers)
    supply = {bid: sum(each.stake for each in providers if each.bid <= bid) for bid in bids}
    return next((bid for bid in bids if supply[bid] >= market.target), bids[-1])


def set_liquidity_program(book, request):
    id, new = book.instrument(request.instrument_id).id, Market(request.program)
    valid(new.term("constant_fee") <= new.term("max_fee"))
    book.markets[id] = book.markets.get(id, new)._replace(program=request.program)


def _orders_margin(book, account, asset):
    margin = 0
    for (id, who), provider in book.providers.items():
        instrument, market = book.instruments[id], book.markets[id]
        if who == account and instrument.asset == asset and not market.in_auction:
            margin += ceil(obligation(market, provider.stake) * instrument.initial_margin_rate)
    return margin


def require_may_leave(book, account, asset, amount):
    book.require_free(account, asset, amount + reserved(book, account, asset))


def reserved(book, account, asset):
    """The orders' margin, and what the bonds lack."""
    lacking = sum(
        max(0, provider.stake - bond(book, book.instruments[id], who))
        for (id, who), provider in book.providers.items()
        if who == account and book.instruments[id].asset == asset
    )
    return lacking + _orders_margin(book, account, asset)


def close_out(book, instrument, account):
    if account in committed(book, instrument):
        end_commitment(book, instrument, account, closeout=True)
        book.reach("closed out by a position resolution")


def end_commitment(book, instrument, account, closeout):
    posted = bond(book, instrument, account)
    book.move(escrow("bond", instrument, account), account, instrument.asset, posted)
    _restake(book, instrument, account, 0, 0, closeout)


def commit_liquidity(book, request):
    instrument, market = market_of(book, request)
    account, asset = book.account(request.account_id), instrument.asset
    valid(not account.startswith("system:"), "RESERVED_ACCOUNT")
    provider = book.providers.setdefault((instrument.id, account), Provider())
    terms = [bool(each) for each in (request.fee_bid, request.buys, request.sells)]
    valid(request.stake or any(terms))
    valid(number(request.stake) != 0 or not any(terms))
    valid(number(request.fee_bid, 0) <= market.term("max_fee"))
    if not provider.stake:
        require(number(request.stake), "COMMITMENT_NOT_FOUND", "NOT_FOUND")
        valid(all(terms))

    stake = book.units(request.stake, asset) if request.stake else provider.stake
    posted, bond_account = bond(book, instrument, account), escrow("bond", instrument, account)
    refund = 0
    if stake < provider.stake:
        room = total_stake(book, instrument) - market.target
        require(room > 0, "STAKE_NEEDED")
        book.reach("cut limited by the target", stake < provider.stake - room)
        stake = max(stake, provider.stake - room)
        refund = max(0, posted - stake)
        book.move(bond_account, account, asset, refund)
        book.reach("commitment cancelled", not stake)
    _restake(book, instrument, account, stake, number(request.fee_bid, provider.bid))
    if stake > provider.stake:
        book.live(instrument.id)
        book.require_free(account, asset, stake - posted + _orders_margin(book, account, asset))
        book.move(account, bond_account, asset, stake - posted)
    return book.money(asset, stake=stake, bond=bond(book, instrument, account), refund=refund)


def _restake(book, instrument, account, stake, bid, closeout=False):
    key = instrument.id, account
    old = book.providers[key]
    if (added := stake - old.stake) > 0:
        everyone = sum(each.virtual for each in listed(book, instrument).values()) + added
        valuation = stored((old.valuation * old.stake + everyone * added) / stake)
        change(book.providers, key, virtual=old.virtual + added, valuation=valuation)
    else:
        change(book.providers, key, virtual=stored(old.virtual * stake / old.stake))
    change(book.providers, key, stake=stake, bid=bid if stake else 0, closeout=closeout)


def report_market_state(book, request):
    instrument, before = market_of(book, request)
    asset = instrument.asset
    if request.target_stake:
        change(book.markets, instrument.id, target=book.units(request.target_stake, asset))
    if request.HasField("in_auction"):
        change(book.markets, instrument.id, in_auction=request.in_auction)
    for account, provider in committed(book, instrument).items():
        posted, bond_account = bond(book, instrument, account), escrow("bond", instrument, account)
        pnl, _, maintenance = book.exposure(account, asset)
        for_orders = _orders_margin(book, account, asset)
        shortfall = maintenance + for_orders - (book.balance(account, asset) + pnl)
        if shortfall <= 0:
            spare = book.free_collateral(account, asset) - for_orders
            top_up = max(0, min(provider.stake - posted, spare))
            book.move(account, bond_account, asset, top_up)
            book.reach("bond topped up", top_up)
        elif not book.markets[instrument.id].in_auction:
            book.move(bond_account, account, asset, min(shortfall, posted))
            _penalise(book, instrument, account, 0 if before.in_auction else shortfall)
            book.reach("bond covers margin")


def pay_from_bonds(book, account, asset, owed):
    left = owed
    for id in sorted(book.markets):
        instrument = book.instruments[id]
        if left and instrument.asset == asset and account in committed(book, instrument):
            taken = min(left, bond(book, instrument, account))
            book.credit(escrow("bond", instrument, account), asset, -taken)
            _penalise(book, instrument, account, left)
            left -= taken
    return owed - left


def _penalise(book, instrument, account, shortfall):
    asset = instrument.asset
    penalty = floor(shortfall * book.markets[instrument.id].term("bond_penalty"))
    for payer in (escrow("bond", instrument, account), account):
        paid = min(penalty, max(0, book.balance(payer, asset)))
        book.move(payer, INSURANCE, asset, paid)
        book.reach("bond penalty", paid)
        penalty -= paid
    if not bond(book, instrument, account):
        _restake(book, instrument, account, 0, 0, closeout=True)
        book.reach("closeout")
