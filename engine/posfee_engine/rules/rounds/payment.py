"""Paying a round's charges in one asset.

What holders receive is credited first. Then each charge, in order of instrument ID, is paid from
the balance, the charged position's profit, the account's other positions, what schemes hold for it,
and last the insurance fund. An account that needs the fund is liquidated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.groups import distinct, fill_in_order, stable_order
from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.ledger.ints import Array, Index, Ints, Mask
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.records import Amount, Record
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.rounds.liquidation import liquidate
from posfee_engine.rules.rounds.profit import draw_on_profit
from posfee_engine.rules.seam import schemes

OTHER_SOURCES = ("from_unrealized_pnl", "from_other_instruments", "from_bond", "shortfall")


def with_balance_share(table: Table, _: Ledger) -> Table:
    from_balance = table["amount"]
    for source in OTHER_SOURCES:
        from_balance -= table[source]
    return Table(**table.columns, from_balance=from_balance, balance_change=-from_balance)


class PositionCharge(Record, frozen=True, kw_only=True):
    instrument: Instrument
    size: int
    amount: Amount
    from_balance: Amount
    from_unrealized_pnl: Amount
    from_other_instruments: Amount
    from_bond: Amount
    shortfall: Amount
    below_maintenance: bool


@dataclass
class Paid:
    """How a round was paid in one asset."""

    # What came from each of OTHER_SOURCES. The rest came from balances.
    sources: dict[str, int] = field(default_factory=lambda: dict.fromkeys(OTHER_SOURCES, 0))
    # The accounts' indexes.
    liquidated: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    below_maintenance: int = 0


def pay(
    draft: Draft,
    kind: type[PositionCharge],
    asset: Asset,
    charged: Holdings,
    amounts: Ints,
    beneficiary_id: str = "",
) -> Paid:
    """Take each amount from its position's holder. The caller posts the other side beforehand."""
    if not len(charged):
        return Paid()
    return _Payment(draft, asset, charged, amounts, beneficiary_id).settle(kind)


class _Payment:
    """Columns here are by charge, or by payer: a place in `accounts`."""

    def __init__(
        self, draft: Draft, asset: Asset, charged: Holdings, amounts: Ints, beneficiary_id: str
    ) -> None:
        ledger = draft.ledger
        self.draft, self.asset, self.charged, self.amounts = draft, asset, charged, amounts
        self.accounts, self.payer_of = distinct(charged.accounts, len(ledger.accounts))
        self.opening = draft.balances(asset, self.accounts)
        self.system = ledger.accounts.are_system(self.accounts)
        # These pay from the balance alone. The beneficiary is credited as much as it pays.
        exempt_ids = {beneficiary_id, *schemes(draft).never_liquidated()}
        exempt = [ledger.accounts.index.get(account_id, -1) for account_id in exempt_ids]
        self.exempt = self.system | np.isin(self.accounts, exempt)
        self.balances = self.opening - self._by_payer(amounts)
        # By payer: how much the draws on profit have changed equity less maintenance margin.
        self.drawn = Ints.full(len(self.accounts))
        self.liquidated: Mask = np.zeros(len(self.accounts), np.bool_)
        # The charges that a balance could not pay, and by source what paid the rest of each.
        self.hard: Array = np.zeros(0, np.int64)
        self.sources = dict.fromkeys(OTHER_SOURCES, Ints.full(0))

    def settle(self, kind: type[PositionCharge]) -> Paid:
        unpaid = self._unpaid_by_balance()
        # The charges' records go first, but what they say depends on the records after them.
        records = Table(
            account=Ints.indexes(self.charged.accounts),
            asset=Ints.full(len(self.charged), self.asset.index),
            instrument_id=Ints.indexes(self.charged.instrument_indexes),
            size=self.charged.sizes,
            amount=self.amounts,
        )
        self.draft.record_many(kind, records)
        if len(self.hard):
            self._pay_beyond_balance(unpaid)
        self.draft.post_many(self.asset, self.accounts, self.balances - self.opening)

        below = self._below_maintenance()
        if below.any():
            records.columns["below_maintenance"] = Ints.of(below[self.payer_of])
        for source, column in self.sources.items():
            if column.nonzero.any():
                records.columns[source] = Ints.full(len(records)).replaced(self.hard, column)
        totals = {source: column.sum() for source, column in self.sources.items()}
        return Paid(totals, self.accounts[self.liquidated], int(below.sum()))

    def _by_payer(self, column: Ints, charges: Index | slice = slice(None)) -> Ints:
        most = len(self.charged.instruments)
        return column.sum_by(self.payer_of[charges], len(self.accounts), most)

    def _unpaid_by_balance(self) -> Ints:
        """Find the hard charges, grouped by payer, and return what is left to pay of each."""
        short = self.balances.negative & ~self.exempt
        if not short.any():
            return Ints.full(0)
        charges = np.flatnonzero(short[self.payer_of] & self.amounts.positive)
        charges = charges[stable_order(self.payer_of[charges])]
        owed = self.amounts[charges]
        available = self.balances + self._by_payer(owed, charges)
        unpaid = owed - fill_in_order(available, owed, self.payer_of[charges])
        self.hard, unpaid = charges[unpaid.positive], unpaid[unpaid.positive]
        self.balances += self._by_payer(unpaid, self.hard)
        return unpaid

    def _pay_beyond_balance(self, unpaid: Ints) -> None:
        draft, asset = self.draft, self.asset
        payers, debtor_of = distinct(self.payer_of[self.hard], len(self.accounts))
        debtors = self.accounts[payers]
        holdings, owners = Holdings.in_asset(draft.ledger, debtors, asset)
        charged_rows = self.charged.rows[self.hard]
        draws = draw_on_profit(draft, asset, holdings, owners, charged_rows, debtor_of, unpaid)
        unpaid = unpaid - draws.from_own - draws.from_others
        released, from_bond = self._pay_from_schemes(debtors[debtor_of], unpaid)
        # What was released has been posted to the balance, and is now paid from it.
        self.opening += self._by_payer(released, self.hard)
        shortfall = unpaid - released - from_bond
        paid = draws.from_own, draws.from_others, from_bond, shortfall
        self.sources = dict(zip(OTHER_SOURCES, paid, strict=True))

        shortfalls = shortfall.sum_by(debtor_of, len(debtors))
        failed = shortfalls.positive
        self.liquidated[payers[failed]] = True
        added = draws.costs - holdings.costs
        margin_added = holdings.maintenance_margins(draws.costs) - holdings.maintenance_margins(
            holdings.costs
        )
        self.drawn = -(added + margin_added).sum_by(payers[owners], len(self.accounts))

        kept = np.flatnonzero(added.nonzero & ~failed[owners])
        draft.set_positions(holdings.take(kept).as_table(holdings.sizes[kept], draws.costs[kept]))
        if failed.any():
            lost = np.flatnonzero(failed[owners])
            place_among_failed = np.cumsum(failed) - 1
            liquidate(
                draft,
                asset,
                debtors[failed],
                self.balances[payers[failed]],
                shortfalls[failed],
                holdings.take(lost),
                place_among_failed[owners[lost]],
                draws.costs[lost],
            )

    def _pay_from_schemes(self, accounts: Array, unpaid: Ints) -> tuple[Ints, Ints]:
        """By charge: what schemes released to the balance, and what bonds paid."""
        asset, everyone = self.asset, schemes(self.draft)
        nothing, ids = Ints.full(len(unpaid)), self.draft.ledger.accounts.ids
        if not everyone.holds_money_in(asset):
            return nothing, nothing
        charges = np.flatnonzero(unpaid.positive)
        released, from_bond = [], []
        for account, owed in zip(
            accounts[charges].tolist(), unpaid[charges].to_list(), strict=True
        ):
            released.append(everyone.give_back(ids[account], asset, owed))
            from_bond.append(everyone.pay_from_bond(ids[account], asset, owed - released[-1]))
        return (
            nothing.replaced(charges, Ints.from_list(released)),
            nothing.replaced(charges, Ints.from_list(from_bond)),
        )

    def _below_maintenance(self) -> Mask:
        """By payer, as the round leaves them. Only those that a quick bound doubts are valued."""
        ledger = self.draft.ledger
        charged = {instrument.index for instrument in self.charged.instruments}
        uncharged = [
            each for each in ledger.instruments_in(self.asset) if each.index not in charged
        ]
        held = [(self.charged, self.payer_of), Holdings.of(ledger, self.accounts, uncharged)]
        doubted = self._is_short(held, Holdings.least_pnl_beyond_margin)
        doubted &= ~self.liquidated & ~self.system
        if not doubted.any():
            return doubted
        of_doubted = []
        for holdings, owners in held:
            rows = np.flatnonzero(doubted[owners])
            of_doubted.append((holdings.take(rows), owners[rows]))
        return doubted & self._is_short(of_doubted, Holdings.pnl_beyond_margin)

    def _is_short(
        self, held: Sequence[tuple[Holdings, Index]], beyond_margin: Callable[[Holdings], Ints]
    ) -> Mask:
        """By payer: whether its equity is less than its maintenance margin, by that measure."""
        headroom = self.balances + self.drawn
        for holdings, owners in held:
            if len(holdings):
                parts, most = map(beyond_margin, holdings.pieces()), len(holdings.instruments)
                headroom += Ints.sum_parts_by(parts, owners, len(self.accounts), most)
        return headroom.negative
