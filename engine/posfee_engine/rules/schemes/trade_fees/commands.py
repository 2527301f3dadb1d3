"""Recording fills, and setting what they cost."""

from collections import Counter

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.entries import TRADES
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import within_limit
from posfee_engine.rules.book.executions import Reason, execute
from posfee_engine.rules.command import Command, require_distinct
from posfee_engine.rules.schemes.fee_schedules import (
    MINORITY_SCHEDULES,
    TRADE_FEE_SCHEDULES,
    TradeFeeSchedule,
    require_no_other_kind,
)
from posfee_engine.rules.schemes.liquidity.market import add_traded_value
from posfee_engine.rules.schemes.trade_fees.collection import Collector
from posfee_engine.rules.schemes.trade_fees.trade import Trade


class RecordTrades(Command, frozen=True):
    name = "record_trades"
    subject = "trades"

    trades: list[Trade]

    def keys(self) -> dict[str, list[str]]:
        return {TRADES: [trade.trade_id for trade in self.trades]}

    def decide(self, draft: Draft) -> None:
        require_distinct(self.keys()[TRADES], "trades", "trade_id")
        collector = Collector(draft)
        traded: Counter[str] = Counter()
        for row, trade in enumerate(self.trades):
            where = f"trades[{row}]"
            instrument = draft.instrument(trade.instrument_id, f"{where}.instrument_id")
            buyer, seller, price = trade.buyer_account_id, trade.seller_account_id, trade.price
            draft.require_account(buyer, f"{where}.buyer_account_id")
            draft.require_account(seller, f"{where}.seller_account_id")
            if buyer == seller:
                raise Invalid(f"{where}.seller_account_id", "is the buyer too")
            instrument.check_price(price, f"{where}.price")
            size, field = trade.size, f"{where}.size"
            value = within_limit(instrument.value(size, price), field)
            cause = field, Reason.TRADE, trade.trade_id
            execute(draft, buyer, instrument, size, price, value, *cause)
            execute(draft, seller, instrument, -size, price, -value, *cause)
            collector.collect(trade, instrument, value, where)
            traded[instrument.id] += abs(value)
        collector.distribute()
        for instrument_id, value in traded.items():
            add_traded_value(draft, instrument_id, value)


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
