"""Undoing a round, and charging its sizes again on other terms."""

from tests.model.book import ROUNDING, limited, require, shown, valid
from tests.model.rounds import check_floor, check_mode, fees_and_rebates, owed, step_of


def reverse_round(book, request):
    id = request.round_id
    require(id not in book.reversals, "ROUND_ALREADY_REVERSED", "ALREADY_EXISTS")
    require(id not in book.reversals.values(), "ROUND_NOT_REVERSIBLE")
    require(id in book.rounds, "ROUND_NOT_FOUND", "NOT_FOUND")
    ran, before = book.rounds[id], book.copy()
    right_steps = {each.instrument_id: _right_step(book, ran, each) for each in request.charges}
    book.reversals[id] = request.reversal_id

    for (account, asset), amount in ran.cost_to.items():
        book.credit(account, asset, amount)
    totals = []
    for instrument, old, new in ran.steps:
        dues = [due for due in ran.dues if due.instrument.id == instrument.id]
        for due in dues:
            money = book.money(instrument.asset, amount=due.amount, shortfall=due.paid["shortfall"])
            values = {"instrument_id": instrument.id, "size": due.size, **money}
            book.record("charge_reversal", due.account, instrument.asset, **values)
            for source in ("from_unrealized_pnl", "from_bond", "shortfall"):
                book.reach(f"reversed {source}", due.paid[source])
        step, amounts = right_steps.get(instrument.id, 0), []
        if instrument.id in right_steps:
            amounts = _charge_again(book, ran, instrument, dues, old, old + step)
        book.rates[ran.kind, instrument.id] += step - (new - old)
        undone = fees_and_rebates(due.amount for due in dues)
        totals.append(
            {
                "instrument_id": instrument.id,
                "positions": len(dues),
                "cumulative_rate": shown(book.rates[ran.kind, instrument.id], 36),
                "reversed": book.money(instrument.asset, **undone),
                **book.money(instrument.asset, **fees_and_rebates(amounts)),
            }
        )
    negative = book.overdrawn_since(before)
    book.reach("reversal overdraws", negative)
    summary = {"reversed_round_id": id, "instruments": totals, "negative_accounts": negative}
    return {"round": summary}


def _right_step(book, ran, charge):
    valid(charge.HasField("cost_per_contract") or charge.simple_rate.reference_price)
    charged = {instrument.id for instrument, _, _ in ran.steps}
    valid(charge.instrument_id in charged, "INSTRUMENT_NOT_IN_ROUND")
    instrument = book.instrument(charge.instrument_id)
    check_mode(instrument, charge)
    check_floor(book, instrument, charge)
    return step_of(book, instrument, charge)


def _charge_again(book, ran, instrument, dues, old, new):
    """From balances alone. Returns what each position paid."""
    asset, funding = instrument.asset, ran.kind == "funding"
    receiver = ROUNDING if funding else ran.party
    amounts = [limited(owed(ran.kind, instrument, due.size, old, new)) for due in dues]
    for due, amount in zip(dues, amounts, strict=True):
        book.move(due.account, receiver, asset, amount)
        money = book.money(asset, amount=amount, from_balance=amount, shortfall=0)
        values = {"instrument_id": instrument.id, "size": due.size, **money}
        book.record(ran.kind, due.account, asset, **values)
    if funding:
        imbalance = sum(due.size for due in dues)
        book.move(ran.party, ROUNDING, asset, owed(ran.kind, instrument, -imbalance, old, new))
    book.reach("funding corrected", funding and any(amounts))
    book.reach("position fee corrected", not funding and any(amounts))
    return amounts
