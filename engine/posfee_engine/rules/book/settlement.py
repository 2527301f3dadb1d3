"""Settlement: every position in an instrument closes at one price, and the instrument ends."""

from fractions import Fraction
from typing import Any

import numpy as np

from posfee_engine.ledger.accounts import ROUNDING
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Refused
from posfee_engine.ledger.groups import stable_order
from posfee_engine.ledger.instruments import SETTLEMENTS, Instrument, Settlement
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.positions import Position
from posfee_engine.ledger.records import price_column
from posfee_engine.ledger.rounding import Round
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.book.balances import require_free_collateral
from posfee_engine.rules.book.executions import Execution, Reason, close_with_schemes
from posfee_engine.rules.book.overdrafts import Overdrafts
from posfee_engine.rules.book.positions import outside_cost
from posfee_engine.rules.command import Command
from posfee_engine.rules.seam import schemes

_COUNTERPARTY = "counterparty_account_id"


class SettleInstrument(Command, frozen=True):
    name = "settle_instrument"
    subject = "price"

    instrument_id: str
    price: Fraction
    counterparty_id: str = ""

    def decide(self, draft: Draft) -> dict[str, Any]:
        instrument = draft.live_instrument(self.instrument_id, "instrument_id")
        asset = instrument.asset
        if self.counterparty_id:
            draft.require_account(self.counterparty_id, _COUNTERPARTY)
        held = Holdings.on(draft.ledger, [instrument])
        held = Holdings(
            draft.ledger, [instrument], held.stops, held.rows[stable_order(held.accounts)]
        )
        imbalance = held.sizes.sum()
        if imbalance and not self.counterparty_id:
            raise Refused(
                "OPEN_INTEREST_IMBALANCE",
                f"the positions in {instrument.id} net to {imbalance:+} contracts; "
                f"name a {_COUNTERPARTY} to take the other side",
                instrument_id=instrument.id,
                imbalance=imbalance,
            )

        settlement = Settlement(self.price, draft.time)
        draft.note_setting("settlement", {"price": self.price}, instrument=instrument)
        values = held.value_at([self.price], Round.HALF_AWAY)
        realized = values - held.costs
        self._close(draft, instrument, held, values, realized)
        close_with_schemes(draft, held)
        schemes(draft).wind_up(instrument)
        draft.put(SETTLEMENTS, instrument.id, settlement)

        # Each value was rounded on its own, so together they may miss the value of their sum.
        dust = instrument.value(imbalance, self.price) - values.sum()
        draft.post(ROUNDING, asset, dust, "SETTLEMENT_DUST", instrument)
        paid = 0
        if imbalance:
            brought_in = outside_cost(draft, instrument)
            paid = instrument.value(imbalance, self.price) - brought_in
            # The entry costs that came in with no other side now leave the same way.
            draft.add_inflow(asset, brought_in)
            self._take_other_side(draft, instrument, held, realized, paid)

        overdrafts = Overdrafts(draft)
        overdrafts.check(asset, held.accounts, realized, self.counterparty_id)
        gains = realized.at_least_zero().sum()
        money = {
            "gains": gains,
            "losses": gains - realized.sum(),
            "counterparty_paid": paid,
            "rounding_dust": dust,
        }
        summary = {
            "instrument_id": instrument.id,
            "asset_id": asset.id,
            "price": self.price,
            "positions": len(held),
            _COUNTERPARTY: self.counterparty_id,
            **{name: asset.format(units) for name, units in money.items()},
        }
        return {"settlement": summary | overdrafts.summary()}

    def _close(
        self, draft: Draft, instrument: Instrument, held: Holdings, values: Ints, realized: Ints
    ) -> None:
        rows = len(held)
        executions = Table(
            account=Ints.indexes(held.accounts),
            asset=Ints.full(rows, instrument.asset.index),
            balance_change=realized,
            instrument_id=Ints.full(rows, instrument.index),
            size=-held.sizes,
            price=Ints.full(rows, price_column(self.price)),
            value=-values,
            realized_pnl=realized,
            reason=Ints.full(rows, int(Reason.SETTLEMENT)),
        )
        draft.record_many(Execution, executions)
        draft.post_many(instrument.asset, held.accounts, realized)
        # The counterparty's own position closes on its own, so that its margin check sees that.
        others = held
        if self.counterparty_id:
            is_own = held.accounts == draft.account_index(self.counterparty_id)
            others = held.take(np.flatnonzero(~is_own))
            if is_own.any():
                draft.set_position(self.counterparty_id, instrument, Position())
        draft.set_positions(others.as_table(Ints.full(len(others)), Ints.full(len(others))))

    def _take_other_side(
        self, draft: Draft, instrument: Instrument, held: Holdings, realized: Ints, due: int
    ) -> None:
        """The counterparty stands for the positions that the ledger does not hold."""
        asset, account_id = instrument.asset, self.counterparty_id
        own = realized[held.accounts == draft.account_index(account_id)].sum()
        if due > max(0, own):
            reason = "INSUFFICIENT_COUNTERPARTY_MARGIN"
            require_free_collateral(draft, account_id, asset, due - own, _COUNTERPARTY, reason)
        draft.post(account_id, asset, -due, "SETTLEMENT_IMBALANCE", instrument)
