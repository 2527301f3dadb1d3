"""An instrument's fee schedule, which is of one kind or the other. Without one, fills are free."""

from fractions import Fraction

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Refused
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.registers import Register
from posfee_engine.rules.command import Terms

ZERO = Fraction(0)


class TradeFeeSchedule(Terms, frozen=True):
    """Each component's share of a fill's notional."""

    maker: Fraction = ZERO
    infrastructure: Fraction = ZERO
    # A liquidity program on the instrument sets this factor instead.
    liquidity: Fraction = ZERO
    treasury: Fraction = ZERO
    buyback: Fraction = ZERO


class MinoritySchedule(Terms, frozen=True):
    venue_account_id: str
    fee_rate: Fraction
    max_entitlement: Fraction
    insurance_entitlement: Fraction


TRADE_FEE_SCHEDULES = Register("trade_fee_schedules", TradeFeeSchedule)
MINORITY_SCHEDULES = Register("minority_schedules", MinoritySchedule)


def require_no_other_kind(
    draft: Draft,
    instrument: Instrument,
    other: Register[TradeFeeSchedule] | Register[MinoritySchedule],
) -> None:
    if instrument.id in draft.ledger.registers.stored.get(other.name, ()):
        message = f"instrument_id: {instrument.id} has the other kind of fee schedule"
        raise Refused("OTHER_FEE_SCHEDULE", message, instrument_id=instrument.id)
