"""Position-fee and funding rounds, one position at a time."""

from collections import Counter
from dataclasses import dataclass, field
from math import ceil, floor

from tests.model.book import (
    HALF,
    INSURANCE,
    ROUNDING,
    Instrument,
    limited,
    number,
    require,
    shown,
    valid,
)
from tests.model.liquidity import pay_from_bonds
from tests.model.minority import give_back
from tests.model.positions import fill, record_execution, resize

SOURCES = ("from_balance", "from_unrealized_pnl", "from_other_instruments", "from_bond")
SOURCES += ("shortfall",)


@dataclass
class Due:
    account: str
    instrument: Instrument
    size: int
    amount: int
    paid: dict = field(default_factory=lambda: dict.fromkeys(SOURCES, 0))


@dataclass
class Ran:
    """What a reversal needs of a round."""

    kind: str
    # The beneficiary or the counterparty.
    party: str
    # Each is an instrument, and its cumulative rate before and after.
    steps: list = field(default_factory=list)
    dues: list = field(default_factory=list)
    # By account and asset: what the round cost it, however that was paid.
    cost_to: Counter = field(default_factory=Counter)


def run_position_fee_round(book, request):
    beneficiary = request.beneficiary_account_id or INSURANCE

    def other_side(asset, dues, _, cost_to):
        rebates = sum(-due.amount for due in dues if due.amount < 0 and due.account != beneficiary)
        if rebates:
            book.require_free(beneficiary, asset, rebates, "INSUFFICIENT_BENEFICIARY_MARGIN")
            book.reach("rebate")
        book.credit(beneficiary, asset, sum(due.amount for due in dues))
        cost_to[beneficiary, asset] -= sum(due.amount for due in dues)
        return {}

    return _run(book, request, "position_fee", beneficiary, other_side)


def run_funding_round(book, request):
    counterparty = request.counterparty_account_id

    def other_side(asset, dues, steps, cost_to):
        paid = []
        for instrument, old, new in steps:
            imbalance = sum(book.holders(instrument).values())
            require(counterparty or not imbalance, "OPEN_INTEREST_IMBALANCE")
            paid.append(owed("funding", instrument, -imbalance, old, new))
        if outgoing := sum(amount for amount in paid if amount > 0):
            book.require_free(counterparty, asset, outgoing, "INSUFFICIENT_COUNTERPARTY_MARGIN")
        dust = sum(due.amount for due in dues) + sum(paid)
        book.credit(counterparty, asset, -sum(paid))
        book.credit(ROUNDING, asset, dust)
        cost_to[counterparty, asset] += sum(paid)
        cost_to[ROUNDING, asset] -= dust
        book.reach("funding dust", dust)
        book.reach("funding counterparty", sum(paid))
        return {"counterparty_paid": sum(paid), "rounding_dust": dust}

    return _run(book, request, "funding", counterparty, other_side)


def _run(book, request, kind, party, other_side):
    charges = [(book.live(each.instrument_id), each) for each in request.charges]
    if party:
        book.account(party)
    _check(book, charges)
    ran = book.rounds[request.round_id] = Ran(kind, party)
    steps = ran.steps
    for instrument, charge in sorted(charges, key=lambda pair: pair[0].id):
        old = book.rates.get((kind, instrument.id), 0)
        new = book.rates[kind, instrument.id] = limited(old + step_of(book, instrument, charge))
        steps.append((instrument, old, new))

    by_instrument, by_asset, liquidated = {}, [], set()
    for asset in sorted({instrument.asset for instrument, _ in charges}):
        own_steps, dues = [step for step in steps if step[0].asset == asset], []
        for instrument, old, new in own_steps:
            own = [
                Due(who, instrument, size, owed(kind, instrument, size, old, new))
                for who, size in book.holders(instrument).items()
            ]
            by_instrument[instrument.id] = {
                "instrument_id": instrument.id,
                "positions": len(own),
                "cumulative_rate": shown(new, 36),
                **book.money(asset, **fees_and_rebates(due.amount for due in own)),
            }
            dues += own
        ran.dues += dues
        amounts = other_side(asset, dues, own_steps, ran.cost_to)
        _pay(book, asset, dues, party if kind == "position_fee" else None, ran.cost_to)
        by_asset.append(_close(book, kind, asset, dues, ran.cost_to) | book.money(asset, **amounts))
        liquidated |= {due.account for due in dues if due.paid["shortfall"]}
    if request.HasField("max_liquidated_accounts"):
        require(len(liquidated) <= request.max_liquidated_accounts, "TOO_MANY_LIQUIDATIONS")
    totals = [by_instrument[id] for id in sorted(by_instrument)]
    positions = sum(total["positions"] for total in totals)
    summary = {"positions": positions, "instruments": totals, "assets": by_asset}
    return {"round": summary | {"liquidated_accounts": len(liquidated)}}


def _check(book, charges):
    for instrument, charge in charges:
        check_mode(instrument, charge)
    for instrument, _ in charges:
        require(book.marks[instrument.id], "MARK_PRICE_NOT_SET")
    for instrument, charge in charges:
        check_floor(book, instrument, charge)
    for instrument, charge in charges:
        mark, allowed = book.marks[instrument.id], instrument.max_reference_deviation
        off = abs(number(charge.simple_rate.reference_price, mark) - mark) / mark
        require(allowed is None or off <= allowed, "REFERENCE_PRICE_OFF_MARK")


def check_mode(instrument, charge):
    valid(charge.HasField("cost_per_contract") == instrument.per_contract, "FEE_MODE_MISMATCH")


def check_floor(book, instrument, charge):
    mark = book.marks[instrument.id]
    if instrument.per_contract:
        terms = charge.cost_per_contract
        size = abs(number(terms.cost)) / terms.contracts * 10**instrument.decimals
        size /= abs(instrument.exact_value(1, mark))
    else:
        size = abs(number(charge.simple_rate.rate))
        price = number(charge.simple_rate.reference_price, mark)
        size *= max(1, instrument.exact_value(1, price) / instrument.exact_value(1, mark))
    require(size <= instrument.maintenance_margin_rate, "MAINTENANCE_FLOOR_EXCEEDED")


def step_of(book, instrument, charge):
    if instrument.per_contract:
        terms = charge.cost_per_contract
        return round(number(terms.cost) / terms.contracts / instrument.q, 36)
    rate = number(charge.simple_rate.rate)
    price = number(charge.simple_rate.reference_price, book.marks[instrument.id])
    return round(rate / price if instrument.inverse else rate * price, 36)


def owed(kind, instrument, size, old, new):
    q = instrument.q_in_units(size if kind == "funding" else abs(size))
    if instrument.rounds_up:
        return ceil(new * q) - ceil(old * q)
    return floor(new * q + HALF) - floor(old * q + HALF)


def fees_and_rebates(amounts):
    amounts = list(map(limited, amounts))
    fees = sum(amount for amount in amounts if amount > 0)
    return {"fees": fees, "rebates": fees - sum(amounts)}


def _pay(book, asset, dues, beneficiary, cost_to):
    venues = {each.venue_account_id for each in book.minority_schedules.values()}
    # The sort is stable: rebates first, then fees in order of instrument.
    for due in sorted(dues, key=lambda due: due.amount > 0):
        account, paid, left = due.account, due.paid, due.amount
        cost_to[account, asset] += due.amount
        exempt = account.startswith("system:") or account in (beneficiary, *venues)
        paid["from_balance"] = left if exempt else min(left, max(0, book.balance(account, asset)))
        book.credit(account, asset, -paid["from_balance"])
        left -= paid["from_balance"]
        if not left:
            continue
        others = [each for each in book.held_by(account, asset) if each != due.instrument]
        for instrument in (due.instrument, *others):
            drawn = _draw(book, account, instrument, left)
            own = instrument == due.instrument
            paid["from_unrealized_pnl" if own else "from_other_instruments"] += drawn
            left -= drawn
        released = give_back(book, account, asset, left)
        book.credit(account, asset, -released)
        paid["from_balance"] += released
        left -= released
        fund = book.balance(INSURANCE, asset)
        paid["from_bond"] = pay_from_bonds(book, account, asset, left)
        paid["shortfall"] = left - paid["from_bond"]
        book.credit(INSURANCE, asset, -paid["shortfall"])
        # The fund has got any bond penalty, and has paid the shortfall.
        to_fund = book.balance(INSURANCE, asset) - fund
        cost_to[account, asset] += to_fund
        cost_to[INSURANCE, asset] -= to_fund


def _draw(book, account, instrument, wanted):
    size, cost = book.position(account, instrument)
    worth = ceiling = book.worth(account, instrument)
    if bound := instrument.max_price if size > 0 else instrument.min_price:
        ceiling = min(worth, floor(instrument.exact_value(size, bound)))
    drawn = min(wanted, max(0, ceiling - cost))
    book.reach("draw stopped by a bound", drawn < min(wanted, worth - cost))
    if drawn:
        cost += drawn
        book.put_position(account, instrument, size, cost)
        price, reason = instrument.price_of(size, cost), "PAYMENT_BY_UNREALIZED_PNL"
        record_execution(book, account, instrument, -size, price, -cost, drawn, reason)
        record_execution(book, account, instrument, size, price, cost, 0, reason)
        book.reach("draw on an inverse", instrument.inverse)
    return drawn


def _close(book, kind, asset, dues, cost_to):
    """Liquidate, write each position's record, and sum up."""
    shortfalls = Counter()
    for due in dues:
        shortfalls[due.account] += due.paid["shortfall"]
    failed = +shortfalls
    _liquidate(book, asset, failed, cost_to)
    below = set()
    for account in shortfalls.keys() - failed.keys():
        pnl, _, maintenance = book.exposure(account, asset)
        if book.balance(account, asset) + pnl < maintenance and not account.startswith("system:"):
            below.add(account)
            book.reach("below maintenance")
    for due in dues:
        book.record(
            *(kind, due.account, asset),
            instrument_id=due.instrument.id,
            size=due.size,
            below_maintenance=due.account in below,
            **book.money(asset, amount=due.amount, **due.paid),
        )
        book.reach("charge past 2^63", abs(due.amount) >= 2**63)
    sources = {each: sum(due.paid[each] for due in dues if due.amount > 0) for each in SOURCES}
    for source, total in sources.items():
        book.reach(f"{kind} {source}", total)
    fund, charged = book.balance(INSURANCE, asset), fees_and_rebates(due.amount for due in dues)
    return {
        "asset_id": asset,
        "liquidated_accounts": len(failed),
        "accounts_below_maintenance": len(below),
        "insurance_negative": fund < 0,
        **book.money(asset, insurance_balance=fund, **charged, **sources),
    }


def _liquidate(book, asset, shortfalls, cost_to):
    sizes, values = Counter(), Counter()
    for account, shortfall in shortfalls.items():
        book.record("balance_reset", account, asset, **book.money(asset, amount=shortfall))
        held, (_, _, margin) = book.held_by(account, asset), book.exposure(account, asset)
        for instrument in held:
            size, cost = book.position(account, instrument)
            worth, mark = book.worth(account, instrument), book.marks[instrument.id]
            sizes[instrument.id, size < 0] += size
            values[instrument.id, size < 0] += worth
            book.credit(account, asset, worth - cost)
            resize(book, account, instrument, 0, 0)
            closing = -size, mark or instrument.price_of(size, cost), -worth, worth - cost
            record_execution(book, account, instrument, *closing, "LIQUIDATION")
        surplus = max(0, book.balance(account, asset) - shortfall - margin)
        equity = book.balance(account, asset) - surplus
        book.move(account, INSURANCE, asset, equity)
        cost_to[account, asset] += equity
        cost_to[INSURANCE, asset] -= equity
        money = book.money(asset, equity=equity, surplus=surplus)
        book.record("liquidation", account, asset, positions=len(held), **money)
        book.reach("liquidation leaves a profit", equity > 0)
        book.reach("liquidation leaves a loss", equity < 0)
    # The fund takes each instrument's longs in one fill, then its shorts in another.
    for (id, short), size in sorted(sizes.items()):
        instrument, value = book.instruments[id], values[id, short]
        at_cost = max(number(shown(instrument.price_of(size, value))), number("1e-18"))
        fill(book, INSURANCE, instrument, size, book.marks[id] or at_cost, "LIQUIDATION", value)
