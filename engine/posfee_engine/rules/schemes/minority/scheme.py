"""Minority-side rebates at the seam."""

from collections import defaultdict
from fractions import Fraction
from functools import cached_property

from posfee_engine.ledger.accounts import ROUNDING, is_system
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.ledger.registers import key_of
from posfee_engine.rules.schemes.fee_schedules import MINORITY_SCHEDULES
from posfee_engine.rules.schemes.minority import accrual, fees, orders
from posfee_engine.rules.seam import Fill, Scheme


class MinorityRebates(Scheme):
    def __init__(self, draft: Draft) -> None:
        super().__init__(draft)
        # By instrument index: how each reported fill's fees were split.
        self._splits: dict[int, list[fees.Split]] = defaultdict(list)

    def watches_sizes(self, instrument: Instrument) -> bool:
        return accrual.pays_rebates(self.draft, instrument)

    def resized(self, account_id: str, instrument: Instrument, old: int, new: int) -> None:
        if self.watches_sizes(instrument):
            accrual.exclude_system_accounts(self.draft, instrument)
            accrual.settle_resize(self.draft, account_id, instrument, old, new)

    def take_fee(self, fill: Fill) -> None:
        """A reported fill is split as a balanced cycle is."""
        trade, instrument = fill.trade, fill.instrument
        schedule = self.draft.get(MINORITY_SCHEDULES, instrument.id)
        if schedule is None:
            return
        collected = sum(
            fees.charge(
                self.draft,
                account_id,
                instrument,
                due=fees.fee_on(instrument, schedule, trade.size, trade.price),
                notional=fill.notional,
                realized_loss=fill.loss_of(account_id),
                trade_id=trade.trade_id,
            )
            for account_id in (trade.buyer_account_id, trade.seller_account_id)
            if account_id != schedule.venue_account_id and not is_system(account_id)
        )
        self._splits[instrument.index].append(fees.split(schedule, collected, Fraction(0)))

    def takes_columns(self, instrument: Instrument) -> bool:
        has_schedule = self.draft.get(MINORITY_SCHEDULES, instrument.id) is not None
        return not (has_schedule or self.watches_sizes(instrument))

    def finish(self) -> None:
        for index, splits in self._splits.items():
            total = fees.Split(*map(sum, zip(*splits, strict=True)))
            fees.post_split(self.draft, self.draft.ledger.instrument_at[index], total)

    def holds_money_in(self, asset: Asset) -> bool:
        return any(instrument.asset == asset for instrument in self._instruments.values())

    def held(self, account_id: str, asset: Asset) -> int:
        draft = self.draft
        rebates = (
            accrual.accrued(draft, account_id, each) for each in self._held(account_id, asset)
        )
        holds = (
            draft.get(orders.HOLDS, key_of(instrument.id, order_id))
            for instrument, order_id in self._orders[account_id]
            if instrument.asset == asset
        )
        return sum(rebates) + sum(hold.fee for hold in holds if hold)

    def give_back(self, account_id: str, asset: Asset, wanted: int) -> int:
        if not self._instruments:
            return 0
        left = wanted
        for instrument in self._held(account_id, asset):
            left -= accrual.release(self.draft, account_id, instrument, left)
        for instrument, order_id in self._orders[account_id]:
            if instrument.asset == asset:
                left -= orders.release(self.draft, instrument, order_id, left)
        return wanted - left

    def wind_up(self, instrument: Instrument) -> None:
        """Closing the positions has paid their rebates, which leaves remainders and holds."""
        pool, asset = accrual.rebate_pool(instrument), instrument.asset
        left = self.draft.balance(pool, asset)
        self.draft.transfer(pool, ROUNDING, asset, left, "REBATE_REMAINDER", instrument)
        for key in sorted(self.draft.ledger.registers.keys(orders.HOLDS)):
            instrument_id, order_id = key.split("\t")
            if instrument_id == instrument.id and (hold := self.draft.get(orders.HOLDS, key)):
                orders.cancel(self.draft, instrument, order_id, hold)

    def never_liquidated(self) -> set[str]:
        schedules = (
            self.draft.get(MINORITY_SCHEDULES, each.id) for each in self._instruments.values()
        )
        return {schedule.venue_account_id for schedule in schedules if schedule}

    def is_venue(self, account_id: str, instrument: Instrument) -> bool:
        schedule = self.draft.get(MINORITY_SCHEDULES, instrument.id)
        return schedule is not None and schedule.venue_account_id == account_id

    @cached_property
    def _instruments(self) -> dict[int, Instrument]:
        """Those that have a schedule, by index."""
        ledger = self.draft.ledger
        found = (ledger.instruments[each] for each in ledger.registers.keys(MINORITY_SCHEDULES))
        return {instrument.index: instrument for instrument in found}

    @cached_property
    def _orders(self) -> dict[str, list[tuple[Instrument, str]]]:
        """By account ID: each order with a hold, in order of instrument ID and order ID."""
        ledger, by_account = self.draft.ledger, defaultdict(list)
        for key in sorted(ledger.registers.keys(orders.HOLDS)):
            if hold := self.draft.get(orders.HOLDS, key):
                instrument_id, order_id = key.split("\t")
                by_account[hold.account_id].append((ledger.instruments[instrument_id], order_id))
        return by_account

    def _held(self, account_id: str, asset: Asset) -> list[Instrument]:
        """The account's instruments in the asset that pay rebates, in order of ID."""
        known = self._instruments
        found = (known[index] for index in self.draft.positions_of(account_id) if index in known)
        return sorted((each for each in found if each.asset == asset), key=lambda each: each.id)
