"""The schedule, and the fee that is held from when an opening order is placed."""

from enum import IntEnum
from fractions import Fraction

from msgspec import Struct
from msgspec.structs import replace

from posfee_engine.ledger.draft import Draft, not_found
from posfee_engine.ledger.errors import AlreadyExists, Invalid, Refused
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.records import Amount, Record, record_kind
from posfee_engine.ledger.registers import Register, key_of
from posfee_engine.ledger.rounding import Round, scale
from posfee_engine.rules.book.balances import require_may_leave
from posfee_engine.rules.book.pools import escrow
from posfee_engine.rules.command import Command
from posfee_engine.rules.schemes.fee_schedules import (
    MINORITY_SCHEDULES,
    TRADE_FEE_SCHEDULES,
    MinoritySchedule,
    require_no_other_kind,
)
from posfee_engine.rules.schemes.minority.accrual import LONG_SIDES, SHORT_SIDES, Side

DEFAULT_FEE_RATE = Fraction(45, 100_000)


class Event(IntEnum):
    UNSPECIFIED = 0
    HELD = 1
    RETURNED = 2
    CHARGED = 3
    RELEASED = 4
    SKIPPED = 5


@record_kind("order_fee")
class OrderFee(Record, frozen=True, kw_only=True):
    instrument: Instrument
    order_id: str
    event: Event
    notional: Amount
    amount: Amount
    from_hold: Amount = 0
    shortfall: Amount = 0
    trade_id: str = ""


class Hold(Struct, frozen=True):
    account_id: str
    notional: int
    fee: int


HOLDS = Register("minority_holds", Hold)


def held_fees(instrument: Instrument) -> str:
    return escrow("order-fees", instrument)


def require_schedule(draft: Draft, instrument_id: str) -> tuple[Instrument, MinoritySchedule]:
    instrument = draft.instrument(instrument_id, "instrument_id")
    if schedule := draft.get(MINORITY_SCHEDULES, instrument.id):
        return instrument, schedule
    message = f"instrument_id: {instrument.id} has no minority-rebate schedule"
    raise Refused("NO_MINORITY_SCHEDULE", message, instrument_id=instrument.id)


def quote(schedule: MinoritySchedule, margin: int, leverage: Fraction) -> tuple[int, int]:
    """The fee on margin * leverage, and the notional that the rest of the margin opens."""
    fee = scale(margin, leverage * schedule.fee_rate, Round.UP)
    return fee, scale(max(0, margin - fee), leverage, Round.DOWN)


class SetMinoritySchedule(Command, frozen=True):
    name = "set_minority_schedule"

    instrument_id: str
    schedule: MinoritySchedule

    def decide(self, draft: Draft) -> None:
        instrument = draft.instrument(self.instrument_id, "instrument_id")
        require_no_other_kind(draft, instrument, TRADE_FEE_SCHEDULES)
        venue, field = self.schedule.venue_account_id, "schedule.venue_account_id"
        draft.require_account(venue, field)
        earlier = draft.get(MINORITY_SCHEDULES, instrument.id)
        if earlier is None:
            held = Holdings.on(draft.ledger, [instrument])
            own = draft.ledger.accounts.are_system(held.accounts)
            sizes = held.sizes[~own & (held.accounts != draft.account_index(venue))]
            for sides, signed in ((LONG_SIDES, sizes), (SHORT_SIDES, -sizes)):
                side = Side(open_size=signed.at_least_zero().sum(), counts_system_accounts=False)
                draft.put(sides, instrument.id, side)
        elif earlier.venue_account_id != venue:
            raise Invalid(field, f"is fixed at {earlier.venue_account_id!r}")
        draft.put(MINORITY_SCHEDULES, instrument.id, self.schedule)
        draft.note_setting("minority_schedule", self.schedule, instrument=instrument)


class PlaceOrder(Command, frozen=True):
    name = "place_order"

    instrument_id: str
    order_id: str
    account_id: str
    notional: Fraction

    def decide(self, draft: Draft) -> dict[str, str]:
        instrument, schedule = require_schedule(draft, self.instrument_id)
        draft.live_instrument(instrument.id, "instrument_id")
        asset, key = instrument.asset, key_of(instrument.id, self.order_id)
        draft.require_account(self.account_id, "account_id")
        if draft.get(HOLDS, key):
            message = f"order_id: a fee is held for {self.order_id!r} already"
            raise AlreadyExists("DUPLICATE_ORDER_ID", message, order_id=self.order_id)
        notional = asset.units(self.notional, "notional")
        fee = scale(notional, schedule.fee_rate, Round.UP)
        require_may_leave(draft, self.account_id, asset, fee, "notional")
        draft.put(HOLDS, key, Hold(self.account_id, notional, fee))
        draft.record(
            OrderFee(
                account=self.account_id,
                asset=asset,
                balance_change=-fee,
                instrument=instrument,
                order_id=self.order_id,
                event=Event.HELD,
                notional=notional,
                amount=fee,
            )
        )
        draft.post(held_fees(instrument), asset, fee, "ORDER_FEE_HOLD", instrument, self.account_id)
        return {"fee": asset.format(fee)}


class CancelOrder(Command, frozen=True):
    name = "cancel_order"

    instrument_id: str
    order_id: str

    def decide(self, draft: Draft) -> dict[str, str]:
        instrument, _ = require_schedule(draft, self.instrument_id)
        hold = draft.get(HOLDS, key_of(instrument.id, self.order_id))
        if hold is None:
            raise not_found("order", self.order_id, "order_id")
        cancel(draft, instrument, self.order_id, hold)
        return {"fee": instrument.asset.format(hold.fee)}


def cancel(draft: Draft, instrument: Instrument, order_id: str, hold: Hold) -> None:
    draft.put(HOLDS, key_of(instrument.id, order_id), None)
    _pay_back(draft, instrument, order_id, hold, hold.fee, Event.RETURNED)


def release(draft: Draft, instrument: Instrument, order_id: str, wanted: int) -> int:
    """Give back up to so much of a hold. The order stands, and owes the rest when it fills."""
    key = key_of(instrument.id, order_id)
    hold = draft.get(HOLDS, key)
    if hold is None or not (amount := min(wanted, hold.fee)):
        return 0
    draft.put(HOLDS, key, replace(hold, fee=hold.fee - amount))
    _pay_back(draft, instrument, order_id, hold, amount, Event.RELEASED)
    return amount


def _pay_back(
    draft: Draft, instrument: Instrument, order_id: str, hold: Hold, amount: int, event: Event
) -> None:
    asset, pool = instrument.asset, held_fees(instrument)
    draft.record(
        OrderFee(
            account=hold.account_id,
            asset=asset,
            balance_change=amount,
            instrument=instrument,
            order_id=order_id,
            event=event,
            notional=hold.notional,
            amount=amount,
            from_hold=amount,
        )
    )
    draft.post(pool, asset, -amount, "ORDER_FEE_HOLD", instrument, hold.account_id)
