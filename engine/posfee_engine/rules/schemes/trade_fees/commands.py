"""Setting what fills cost."""

from posfee_engine.ledger.draft import Draft
from posfee_engine.rules.command import Command
from posfee_engine.rules.schemes.fee_schedules import (
    MINORITY_SCHEDULES,
    TRADE_FEE_SCHEDULES,
    TradeFeeSchedule,
    require_no_other_kind,
)


class SetTradeFeeSchedule(Command, frozen=True):
    name = "set_trade_fee_schedule"

    instrument_id: str
    # None makes fills free again.
    schedule: TradeFeeSchedule | None

    def decide(self, draft: Draft) -> None:
        instrument = draft.instrument(self.instrument_id, "instrument_id")
        require_no_other_kind(draft, instrument, MINORITY_SCHEDULES)
        draft.put(TRADE_FEE_SCHEDULES, instrument.id, self.schedule)
        draft.note_setting("trade_fee_schedule", self.schedule, instrument=instrument)
