"""Collecting the fees of a batch as columns. `collection` does the same for one fill.

Here each fill's aggressor pays in full, so no fee depends on a balance. The fees are worked out
first, and every payer's margin is then checked as it stood just after its own fill.
"""

from dataclasses import dataclass

import numpy as np

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.records import NONE, Transfer, without_blanks
from posfee_engine.ledger.rounding import Round
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.book.fill_columns import FillColumns, Movements
from posfee_engine.rules.book.trade import Aggressor
from posfee_engine.rules.command import NeedsRows
from posfee_engine.rules.schemes.fee_schedules import TradeFeeSchedule
from posfee_engine.rules.schemes.trade_fees.benefits import ACCOUNT_BENEFITS, AssetBenefits
from posfee_engine.rules.schemes.trade_fees.collection import Payer, TradeFee, short_of_margin
from posfee_engine.rules.schemes.trade_fees.components import Factors, Fee, discounted, less_rewards

_NO_FACTORS = Factors(TradeFeeSchedule())
# The record's fields that only benefits fill.
_BENEFIT_FIELDS = ("referrer_reward", "referral_discount", "volume_discount")


@dataclass
class _Charged:
    """The fills that pay a fee."""

    rows: Array
    payer_sides: Array
    payers: Array
    makers: Array
    # NONE where there is no reward.
    referrers: Array
    # By the name of the record's field: each of a fee's components, and each benefit.
    parts: dict[str, Ints]


def collect_batch(
    draft: Draft, fills: FillColumns, factors: list[Factors | None], benefits: list[AssetBenefits]
) -> list[Fee]:
    """Both lists have an item for each of the batch's instruments, as has the result: its fees."""
    rows = np.flatnonzero(fills.instruments.where([each is not None for each in factors]))
    aggressors = [fills.aggressors[row] for row in rows.tolist()]
    if not set(aggressors) <= {Aggressor.BUYER, Aggressor.SELLER}:
        raise NeedsRows
    sides = 2 * rows + np.array([each is Aggressor.SELLER for each in aggressors], np.int64)

    parts = {name: Ints.full(len(fills.trades)) for name in (*Fee._fields, *_BENEFIT_FIELDS)}
    by_component = zip(*((each or _NO_FACTORS).fractions for each in factors), strict=True)
    for name, fractions in zip(Fee._fields, by_component, strict=False):
        exact = fills.exact_notionals.times(fills.instruments.ratios(list(fractions)))
        parts[name] = exact.rounded(Round.UP)
    referrers = _grant_benefits(draft, fills, factors, benefits, parts)

    places = fills.instruments.places
    totals = [parts[name].sum_by(places, len(factors)).to_list() for name in Fee._fields]
    if len(rows):
        payers, makers = fills.accounts[sides], fills.accounts[sides ^ 1]
        parts = {name: column[rows] for name, column in parts.items()}
        _take(draft, fills, _Charged(rows, sides, payers, makers, referrers[rows], parts))
    return list(map(Fee, *totals))


def _grant_benefits(
    draft: Draft,
    fills: FillColumns,
    factors: list[Factors | None],
    benefits: list[AssetBenefits],
    parts: dict[str, Ints],
) -> Array:
    """Replace the parts of the fees that benefits change, and return each fill's referrer.

    A tier depends on the fills before, so those that a benefit may touch go one at a time.
    """
    referrers = np.full(len(fills.trades), NONE)
    concerned = fills.instruments.where([each.counts_volume for each in benefits])
    if granted := draft.ledger.registers.stored.get(ACCOUNT_BENEFITS.name):
        concerned |= [
            trade.buyer_account_id in granted or trade.seller_account_id in granted
            for trade in fills.trades
        ]
    rows = np.flatnonzero(concerned)
    exact = zip(*(column.to_list() for column in fills.exact_notionals.take(rows)), strict=True)
    places, notionals = fills.instruments.places[rows].tolist(), fills.notionals[rows].to_list()
    changed_rows, changed = [], []
    for row, place, exact_notional, notional in zip(
        rows.tolist(), places, exact, notionals, strict=True
    ):
        trade, its_factors, rules = fills.trades[row], factors[place], benefits[place]
        buyer, seller, maker_id = trade.buyer_account_id, trade.seller_account_id, trade.maker_id
        if its_factors:
            payer = rules.standing(buyer if maker_id == seller else seller)
            rebate, cuts = rules.standing(maker_id).maker_rebate(), payer.cuts()
            if rebate or cuts:
                owed, *discounts = discounted(its_factors.fee(exact_notional, rebate), cuts)
                paid, reward = less_rewards(owed, cuts)
                changed_rows.append(row)
                changed.append((*paid, reward, *discounts))
                if reward:
                    referrers[row] = draft.account_index(payer.own.referrer_account_id)
        rules.count_fill((buyer, seller), notional, maker_id)
    for name, values in zip(parts, zip(*changed, strict=True), strict=False):
        parts[name] = parts[name].replaced(np.array(changed_rows), Ints.from_list(values))
    return referrers


def _take(draft: Draft, fills: FillColumns, charged: _Charged) -> None:
    parts, rows = charged.parts, charged.rows
    amounts = sum((parts[name] for name in Fee._fields), parts["referrer_reward"])
    transfers = _pay_makers_and_referrers(fills, charged)
    fills.move(Movements(rows, charged.payers, -amounts))
    balances = fills.balances_after_last_move() + amounts
    pnl, initial_margin, maintenance_margin = fills.exposures_after(charged.payer_sides)
    spare = balances + pnl - maintenance_margin
    if len(short := np.flatnonzero(amounts.positive & (amounts - spare).positive)[:1]):
        row, ledger = rows[short].item(), draft.ledger
        raise short_of_margin(
            f"trades[{row}]",
            fills.trade_ids[row],
            payer_id=ledger.accounts.ids[charged.payers[short].item()],
            asset=ledger.asset_at[fills.instruments.asset_indexes.item(row)],
            due=amounts[short].sum(),
            spare=spare[short].sum(),
        )
    from_general = amounts.minimum((balances - initial_margin).at_least_zero())
    records = Table(
        account=Ints.indexes(charged.payers),
        asset=Ints.indexes(fills.instruments.asset_indexes[rows]),
        balance_change=-amounts,
        instrument_id=Ints.indexes(fills.instruments.indexes[rows]),
        trade_id=[fills.trade_ids[row] for row in rows.tolist()],
        payer=Ints.of(np.where(charged.payer_sides % 2, Payer.SELLER, Payer.BUYER)),
        maker_account_id=Ints.indexes(charged.makers),
        referrer_account_id=Ints.indexes(charged.referrers),
        amount=amounts,
        **parts,
        from_general=from_general,
        from_margin=amounts - from_general,
    )
    draft.record_many(TradeFee, without_blanks(records))
    draft.record_many(Transfer, without_blanks(transfers))


def _pay_makers_and_referrers(fills: FillColumns, charged: _Charged) -> Table:
    """Pay each fill's maker and then its referrer, and return the records of that."""
    parts, count = charged.parts, len(charged.rows)
    amounts = Ints.concat([parts["maker"] + parts["high_volume_rebate"], parts["referrer_reward"]])
    payees = np.concatenate([charged.makers, charged.referrers])
    in_turn = np.arange(2 * count).reshape(2, count).T.ravel()
    paid = in_turn[amounts.nonzero[in_turn]]
    is_reward, among_charged = np.divmod(paid, count)
    rows, amounts, payees = charged.rows[among_charged], amounts[paid], payees[paid]
    fills.move(Movements(rows, payees, amounts))
    return Table(
        account=Ints.indexes(payees),
        asset=Ints.indexes(fills.instruments.asset_indexes[rows]),
        balance_change=amounts,
        instrument_id=Ints.indexes(fills.instruments.indexes[rows]),
        amount=amounts,
        reason=["REFERRAL_REWARD" if each else "MAKER_FEE" for each in is_reward.tolist()],
        counterparty_account_id=Ints.indexes(charged.payers[among_charged]),
        trade_id=[fills.trade_ids[row] for row in rows.tolist()],
    )
