"""The fee on a change in a position, and how fees are split."""

from fractions import Fraction
from typing import NamedTuple

from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.rounding import Round, scale
from posfee_engine.rules.book.pools import PROTOCOL
from posfee_engine.rules.schemes.fee_schedules import MinoritySchedule
from posfee_engine.rules.schemes.minority.accrual import add_fee_paid, rebate_pool
from posfee_engine.rules.schemes.minority.orders import Event, OrderFee


class Split(NamedTuple):
    rebates: int
    insurance: int
    protocol: int


def fee_on(instrument: Instrument, schedule: MinoritySchedule, size: int, price: Fraction) -> int:
    return scale(abs(size), abs(instrument.contract_value(price)) * schedule.fee_rate, Round.UP)


def charge(
    draft: Draft,
    account_id: str,
    instrument: Instrument,
    *,
    due: int,
    notional: int,
    realized_loss: int,
    held: int = 0,
    order_id: str = "",
    trade_id: str = "",
) -> int:
    """Take what there is of a fill's fee, before the fill's own loss, and return it."""
    asset = instrument.asset
    fee = min(due, held + max(0, draft.balance(account_id, asset) + realized_loss))
    draft.record(
        OrderFee(
            account=account_id,
            asset=asset,
            balance_change=held - fee,
            instrument=instrument,
            order_id=order_id,
            event=Event.CHARGED,
            notional=notional,
            amount=fee,
            from_hold=min(held, fee),
            shortfall=due - fee,
            trade_id=trade_id,
        )
    )
    add_fee_paid(draft, account_id, instrument, fee)
    return fee


def split(schedule: MinoritySchedule, fees: int, entitlement: Fraction) -> Split:
    rebates = scale(fees, entitlement, Round.DOWN)
    insurance = scale(fees - rebates, schedule.insurance_entitlement, Round.DOWN)
    return Split(rebates, insurance, protocol=fees - rebates - insurance)


def post_split(draft: Draft, instrument: Instrument, shares: Split) -> None:
    for pool, amount in (
        (rebate_pool(instrument), shares.rebates),
        (INSURANCE, shares.insurance),
        (PROTOCOL, shares.protocol),
    ):
        draft.post(pool, instrument.asset, amount, "CYCLE_FEES", instrument)
