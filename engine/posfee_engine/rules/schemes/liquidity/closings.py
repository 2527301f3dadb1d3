"""Closing time steps, windows and epochs, each exactly once; and funding reward pools."""

from fractions import Fraction
from typing import ClassVar

from msgspec import Struct
from msgspec.structs import replace

from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.entries import Claim
from posfee_engine.ledger.instruments import SETTLEMENTS, Instrument
from posfee_engine.ledger.limits import FRACTION_PLACES
from posfee_engine.ledger.records import Amount, Price, Record, record_kind
from posfee_engine.ledger.registers import Register, key_of
from posfee_engine.rules.book.balances import require_may_leave
from posfee_engine.rules.book.pools import escrow, liquidity_pool
from posfee_engine.rules.command import Command
from posfee_engine.rules.schemes.fee_schedules import ZERO
from posfee_engine.rules.schemes.liquidity import formulas
from posfee_engine.rules.schemes.liquidity.market import TRADED_VALUES, Market


@record_kind("liquidity_payout")
class LiquidityPayout(Record, frozen=True, kw_only=True):
    instrument: Instrument
    time_on_book: Price
    penalty: Price
    held: Amount
    net: Amount
    bonus: Amount

    def summary(self) -> dict[str, object]:
        asset = self.instrument.asset
        payout = {
            "instrument_id": self.instrument.id,
            "time_on_book": format_decimal(self.time_on_book, FRACTION_PLACES),
            "penalty": format_decimal(self.penalty, FRACTION_PLACES),
            "held": asset.format(self.held),
            "net": asset.format(self.net),
            "bonus": asset.format(self.bonus),
        }
        return {"account_id": self.account, "payout": payout}


class History(Struct, frozen=True):
    """It outlives a commitment, so that leaving and returning clears no penalty."""

    # Raw penalties, oldest first.
    penalties: tuple[Fraction, ...] = ()
    earnings: int = 0


HISTORIES = Register("liquidity_histories", History)


def history_of(market: Market, account_id: str) -> History:
    return market.draft.get(HISTORIES, key_of(market.instrument.id, account_id)) or History()


def reward_pool(instrument: Instrument) -> str:
    return escrow("rewards", instrument)


class _Closing(Command, frozen=True):
    namespace: ClassVar[str]

    instrument_id: str
    id: str

    def claim(self) -> Claim:
        return Claim(self.namespace, self.id, True, self.instrument_id)

    def decide(self, draft: Draft) -> dict[str, object]:
        market = Market.of(draft, self.instrument_id)
        summary = self.close(market)
        market.save()
        return summary

    def close(self, market: Market) -> dict[str, object]:
        raise NotImplementedError


class CloseTimeStep(_Closing, frozen=True):
    name = "close_time_step"
    namespace = "steps"

    def close(self, market: Market) -> dict[str, object]:
        allocations, shown = allocate_pool(market), market.asset.format
        return {
            "allocations": [
                {"account_id": who, "amount": shown(amount)} for who, amount in allocations.items()
            ],
            "left_in_pool": shown(_in_pool(market)),
        }


def allocate_pool(market: Market) -> dict[str, int]:
    """Move the fees since the last time step to the providers' holdings. Returns each one's."""
    pool_id, fraction = liquidity_pool(market.instrument), market.program.share_fee_fraction
    amounts = formulas.allocate(_in_pool(market), market.shares(), market.scores(), fraction)
    allocations = dict(zip(market.committed, amounts, strict=True))
    for account_id, amount in allocations.items():
        market.move(pool_id, market.holding_account(account_id), amount, "LIQUIDITY_ALLOCATION")
    for account_id in market.providers:
        market.set_progress(account_id, replace(market.progress(account_id), score_sum=ZERO))
    return allocations


def _in_pool(market: Market) -> int:
    return max(0, market.draft.balance(liquidity_pool(market.instrument), market.asset))


class CloseWindow(_Closing, frozen=True):
    name = "close_window"
    namespace = "windows"

    def close(self, market: Market) -> dict[str, object]:
        state, traded = market.state, market.draft.get(TRADED_VALUES, self.instrument_id) or 0
        average, growth = formulas.close_window(state.average_traded, state.windows_closed, traded)
        market.state = replace(
            state, average_traded=average, windows_closed=state.windows_closed + 1
        )
        for account_id, provider in market.committed.items():
            market.providers[account_id] = replace(provider, equity=provider.equity.grown(growth))
        market.draft.put(TRADED_VALUES, self.instrument_id, 0)
        return {"traded_value": market.asset.format(traded), "growth": formulas.stored(growth)}


class CloseEpoch(_Closing, frozen=True):
    name = "close_epoch"
    namespace = "epochs"

    def close(self, market: Market) -> dict[str, object]:
        draft, asset, instrument = market.draft, market.asset, market.instrument
        ids = sorted(market.providers)
        times = [market.time_on_book(who) for who in ids]
        penalties = [_penalise(market, who, time) for who, time in zip(ids, times, strict=True)]
        held = [market.held(who) for who in ids]
        payout = formulas.epoch_payout(held, penalties)
        received = [net + bonus for net, bonus in zip(payout.net, payout.bonus, strict=True)]

        payouts = []
        for row, account_id in enumerate(ids):
            record = LiquidityPayout(
                account=account_id,
                asset=asset,
                balance_change=received[row],
                instrument=instrument,
                time_on_book=times[row],
                penalty=penalties[row],
                held=held[row],
                net=payout.net[row],
                bonus=payout.bonus[row],
            )
            draft.record(record)
            holding = market.holding_account(account_id)
            draft.post(holding, asset, -held[row], "LIQUIDITY_PAYOUT", instrument)
            history = history_of(market, account_id)
            history = replace(history, earnings=history.earnings + received[row])
            draft.put(HISTORIES, key_of(instrument.id, account_id), history)
            payouts.append(record.summary())
        remainder = sum(held) - sum(received) - payout.to_insurance
        draft.post(INSURANCE, asset, payout.to_insurance, "SLA_PENALTIES", instrument)
        draft.post(liquidity_pool(instrument), asset, remainder, "LIQUIDITY_REMAINDER", instrument)
        _pay_rewards(market, ids, received)

        market.start_epoch()
        return {
            "payouts": payouts,
            "to_insurance": asset.format(payout.to_insurance),
            "returned_to_pool": asset.format(remainder),
        }


def _penalise(market: Market, account_id: str, time_on_book: Fraction) -> Fraction:
    """Add this epoch's raw penalty to the provider's history, and return the one to apply."""
    program, history = market.program, history_of(market, account_id)
    raw = formulas.raw_penalty(time_on_book, program.min_time_fraction, program.competition_factor)
    epochs = program.hysteresis_epochs
    kept = (*history.penalties, raw)[-epochs:] if epochs else ()
    key = key_of(market.instrument.id, account_id)
    market.draft.put(HISTORIES, key, replace(history, penalties=kept))
    return formulas.applied_penalty(raw, history.penalties, epochs)


def _pay_rewards(market: Market, account_ids: list[str], fees_received: list[int]) -> None:
    draft, instrument = market.draft, market.instrument
    pool = reward_pool(instrument)
    for asset in draft.ledger.assets.values():
        if funded := draft.balance(pool, asset):
            rewards = formulas.pro_rata(funded, fees_received)
            for account_id, reward in zip(account_ids, rewards, strict=True):
                draft.transfer(pool, account_id, asset, reward, "LIQUIDITY_REWARD", instrument)
            if draft.get(SETTLEMENTS, instrument.id):
                # No later epoch can earn the rest, and no request can take it out of escrow.
                left, payee = funded - sum(rewards), liquidity_pool(instrument)
                draft.transfer(pool, payee, asset, left, "UNEARNED_REWARDS", instrument)


class FundRewardPool(Command, frozen=True):
    name = "fund_reward_pool"

    instrument_id: str
    account_id: str
    asset_id: str
    amount: Fraction

    def decide(self, draft: Draft) -> None:
        instrument = Market.of(draft, self.instrument_id).instrument
        draft.live_instrument(instrument.id, "instrument_id")
        draft.require_account(self.account_id, "account_id")
        asset = draft.asset(self.asset_id, "asset_id")
        amount = asset.units(self.amount, "amount")
        require_may_leave(draft, self.account_id, asset, amount, "amount")
        pool = reward_pool(instrument)
        draft.transfer(self.account_id, pool, asset, amount, "REWARD_FUNDING", instrument)
