"""A matching cycle: fill the executable orders at the oracle price and split their fees."""

from enum import IntEnum, StrEnum
from fractions import Fraction
from typing import NamedTuple

from msgspec.structs import replace

from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.entries import Claim
from posfee_engine.ledger.errors import Invalid, Refused
from posfee_engine.ledger.instruments import Instrument, within_limit
from posfee_engine.ledger.limits import FRACTION_PLACES
from posfee_engine.ledger.records import Amount, Field, Price, Record, record_kind
from posfee_engine.ledger.registers import key_of
from posfee_engine.ledger.rounding import Round, divide
from posfee_engine.rules.book.executions import Reason, exchange
from posfee_engine.rules.command import KEEP_PREFIX, Command, Terms, require_distinct
from posfee_engine.rules.schemes.fee_schedules import MinoritySchedule
from posfee_engine.rules.schemes.minority import fees
from posfee_engine.rules.schemes.minority.accrual import (
    METER_SCALE,
    exclude_system_accounts,
    side_of,
    sides_of,
)
from posfee_engine.rules.schemes.minority.orders import (
    HOLDS,
    Event,
    OrderFee,
    held_fees,
    require_schedule,
)
from posfee_engine.rules.seam import schemes


class PositionSide(IntEnum):
    UNSPECIFIED = 0
    LONG = 1
    SHORT = 2


@record_kind("matching_cycle")
class MatchingCycle(Record, frozen=True, kw_only=True):
    instrument: Instrument
    cycle_id: str
    oracle_price: Price
    filled_orders: int
    minority_side: PositionSide
    entitlement: Price
    long_notional: Amount
    short_notional: Amount
    fees: Amount
    rebates: Amount
    insurance: Amount
    protocol: Amount
    skipped_orders: int

    def summary(self) -> dict[str, object]:
        amounts = (name for name, kind in self.kind.fields.items() if kind is Field.AMOUNT)
        return {
            "instrument_id": self.instrument.id,
            "cycle_id": self.cycle_id,
            "oracle_price": self.oracle_price,
            "filled_orders": self.filled_orders,
            "skipped_orders": self.skipped_orders,
            "minority_side": f"POSITION_SIDE_{self.minority_side.name}",
            "entitlement": format_decimal(self.entitlement, FRACTION_PLACES),
            **{name: self.instrument.asset.format(getattr(self, name)) for name in amounts},
        }


class Intent(StrEnum):
    OPEN_LONG = "OPEN_LONG"
    OPEN_SHORT = "OPEN_SHORT"
    CLOSE_LONG = "CLOSE_LONG"
    CLOSE_SHORT = "CLOSE_SHORT"


class Order(Terms, frozen=True):
    order_id: str
    account_id: str
    intent: Intent
    size: int
    threshold: Fraction

    @property
    def opens(self) -> bool:
        return self.intent in (Intent.OPEN_LONG, Intent.OPEN_SHORT)

    @property
    def bought(self) -> int:
        return self.size if self.intent in (Intent.OPEN_LONG, Intent.CLOSE_SHORT) else -self.size

    def executable(self, oracle_price: Fraction) -> bool:
        return self.threshold >= oracle_price if self.bought > 0 else self.threshold <= oracle_price


class _Filled(NamedTuple):
    bought: int
    fee: int
    held: int


class RunMatchingCycle(Command, frozen=True):
    name = "run_matching_cycle"
    subject = "orders"

    instrument_id: str
    cycle_id: str
    oracle_price: Fraction
    orders: list[Order]

    def claim(self) -> Claim:
        permanent = self.cycle_id.startswith(KEEP_PREFIX)
        return Claim("cycles", self.cycle_id, permanent, self.instrument_id)

    def decide(self, draft: Draft) -> dict[str, object]:
        require_distinct([order.order_id for order in self.orders], "orders", "order_id")
        instrument, schedule = require_schedule(draft, self.instrument_id)
        draft.live_instrument(instrument.id, "instrument_id")
        asset, price = instrument.asset, self.oracle_price
        instrument.check_price(price, "oracle_price")
        exclude_system_accounts(draft, instrument)
        filled: list[_Filled] = []
        skipped = 0
        for row, order in enumerate(self.orders):
            where = f"orders[{row}]"
            draft.require_account(order.account_id, f"{where}.account_id")
            draft.require_may_charge(order.account_id, f"{where}.account_id")
            if not order.executable(price):
                continue
            if fill := self._fill(draft, instrument, schedule, order, where):
                filled.append(fill)
            else:
                skipped += 1

        bought = sum(each.bought for each in filled if each.bought > 0)
        sold = -sum(each.bought for each in filled if each.bought < 0)
        collected = sum(each.fee for each in filled)
        # One price fills every order, so sizes are in the same proportion as notionals.
        minority = sold - bought
        side, entitlement = side_of(draft, instrument, minority), Fraction(0)
        if minority and side.open_size:
            entitlement = min(schedule.max_entitlement, Fraction(abs(minority), bought + sold))
        shares = fees.split(schedule, collected, entitlement)
        if shares.rebates:
            growth = divide(shares.rebates * METER_SCALE, side.open_size, Round.DOWN)
            draft.put(sides_of(minority), instrument.id, replace(side, meter=side.meter + growth))

        released = sum(each.held for each in filled)
        draft.post(held_fees(instrument), asset, -released, "ORDER_FEE_HOLD", instrument)
        fees.post_split(draft, instrument, shares)
        minority_side = PositionSide.LONG if minority > 0 else PositionSide.SHORT
        cycle = MatchingCycle(
            asset=asset,
            instrument=instrument,
            cycle_id=self.cycle_id,
            oracle_price=price,
            filled_orders=len(filled),
            skipped_orders=skipped,
            minority_side=minority_side if minority else PositionSide.UNSPECIFIED,
            entitlement=entitlement,
            long_notional=abs(instrument.value(bought, price)),
            short_notional=abs(instrument.value(sold, price)),
            fees=collected,
            rebates=shares.rebates,
            insurance=shares.insurance,
            protocol=shares.protocol,
        )
        draft.record(cycle)
        return cycle.summary()

    def _fill(
        self,
        draft: Draft,
        instrument: Instrument,
        schedule: MinoritySchedule,
        order: Order,
        where: str,
    ) -> _Filled | None:
        """Fill an order against the venue, unless it opens and cannot pay its whole fee."""
        account_id, asset, price = order.account_id, instrument.asset, self.oracle_price
        venue_id = schedule.venue_account_id
        if account_id == venue_id:
            raise Invalid(f"{where}.account_id", "is the venue's own account")
        _check_intent(order, draft.position(account_id, instrument).size, where)
        notional = abs(within_limit(instrument.value(order.size, price), f"{where}.size"))
        key = key_of(instrument.id, order.order_id)
        hold = draft.get(HOLDS, key)
        if hold and hold.account_id != account_id:
            raise Invalid(f"{where}.account_id", f"{hold.account_id!r} placed this order")
        held, due = hold.fee if hold else 0, fees.fee_on(instrument, schedule, order.size, price)
        if order.opens and due > held + max(0, draft.balance(account_id, asset)):
            draft.record(
                OrderFee(
                    account=account_id,
                    asset=asset,
                    instrument=instrument,
                    order_id=order.order_id,
                    event=Event.SKIPPED,
                    notional=notional,
                    amount=0,
                )
            )
            return None

        realized = exchange(
            draft,
            instrument,
            account_id,
            venue_id,
            size=order.bought,
            price=price,
            field=f"{where}.size",
            reason=Reason.MATCHING_CYCLE,
        )
        if hold:
            draft.put(HOLDS, key, None)
        fee = fees.charge(
            draft,
            account_id,
            instrument,
            due=due,
            notional=notional,
            realized_loss=max(0, -realized[account_id]),
            held=held,
            order_id=order.order_id,
        )
        schemes(draft).traded(instrument, (account_id, venue_id), notional, maker_id="")
        return _Filled(bought=order.bought, fee=fee, held=held)


def _check_intent(order: Order, held: int, where: str) -> None:
    held_opposite = max(0, -held if order.bought > 0 else held)
    fits = not held_opposite if order.opens else order.size <= held_opposite
    if not fits:
        raise Refused(
            "ORDER_DOES_NOT_FIT_POSITION",
            f"{where}: {order.account_id!r} holds {held} contracts, and cannot "
            f"{order.intent.lower().replace('_', ' ')} {order.size}",
            field=where,
            order_id=order.order_id,
            position_size=held,
        )
