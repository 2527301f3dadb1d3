"""Recording the fills that the matching engine reports."""

from posfee_engine.ledger.accounts import is_system
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.entries import TRADES
from posfee_engine.ledger.errors import Invalid
from posfee_engine.rules.book.batch_executions import execute_batch
from posfee_engine.rules.book.executions import Reason, exchange, require_may_resize
from posfee_engine.rules.book.trade import Trade
from posfee_engine.rules.command import MIN_COLUMN_ROWS, Command, require_distinct
from posfee_engine.rules.seam import Fill, schemes


class RecordTrades(Command, frozen=True):
    name = "record_trades"
    subject = "trades"

    trades: list[Trade]

    def keys(self) -> dict[str, list[str]]:
        return {TRADES: [trade.trade_id for trade in self.trades]}

    def decide(self, draft: Draft) -> None:
        require_distinct(self.keys()[TRADES], "trades", "trade_id")
        for row, trade in enumerate(self.trades):
            _record_trade(draft, trade, f"trades[{row}]")

    def suits_columns(self) -> bool:
        return len(self.trades) >= MIN_COLUMN_ROWS

    def decide_as_columns(self, draft: Draft) -> None:
        require_distinct(self.keys()[TRADES], "trades", "trade_id")
        fills = execute_batch(draft, self.trades)
        schemes(draft).take_columns(fills)
        fills.post(draft)


def _record_trade(draft: Draft, trade: Trade, field: str) -> None:
    instrument = draft.live_instrument(trade.instrument_id, f"{field}.instrument_id")
    buyer, seller, price = trade.buyer_account_id, trade.seller_account_id, trade.price
    draft.require_account(buyer, f"{field}.buyer_account_id")
    draft.require_account(seller, f"{field}.seller_account_id")
    if buyer == seller:
        raise Invalid(f"{field}.seller_account_id", "is the buyer too")
    instrument.check_price(price, f"{field}.price")
    for account_id, bought, side in ((buyer, trade.size, "buyer"), (seller, -trade.size, "seller")):
        if is_system(account_id):
            new_size = draft.position(account_id, instrument).size + bought
            require_may_resize(
                draft, account_id, instrument, new_size, f"{field}.{side}_account_id"
            )
    realized = exchange(
        draft,
        instrument,
        buyer,
        seller,
        size=trade.size,
        price=price,
        field=f"{field}.size",
        reason=Reason.TRADE,
        trade_id=trade.trade_id,
    )
    fill = Fill(trade, instrument, field, abs(instrument.value(trade.size, price)), realized)
    everyone = schemes(draft)
    everyone.before_fee(fill)
    for party in trade.liquidated_parties:
        everyone.closed_out(party.account_id, instrument)
    everyone.take_fee(fill)
    everyone.traded(instrument, (buyer, seller), fill.notional, trade.maker_id)
