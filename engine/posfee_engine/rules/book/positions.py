"""Overwriting positions, for operators who keep them elsewhere."""

from fractions import Fraction

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Instrument, within_limit
from posfee_engine.ledger.positions import Position
from posfee_engine.ledger.records import Amount, Price, Record, record_kind
from posfee_engine.rules.book.executions import require_may_resize
from posfee_engine.rules.command import Command, Terms, require_distinct
from posfee_engine.rules.seam import schemes


@record_kind("position_set")
class PositionSet(Record, frozen=True, kw_only=True):
    instrument: Instrument
    size: int
    entry_price: Price
    entry_cost: Amount


class PositionSetting(Terms, frozen=True):
    account_id: str
    instrument_id: str
    size: int
    # None when the size is zero.
    entry_price: Fraction | None


class SetPositions(Command, frozen=True):
    name = "set_positions"
    subject = "positions"

    positions: list[PositionSetting]

    def decide(self, draft: Draft) -> None:
        pairs = [(setting.account_id, setting.instrument_id) for setting in self.positions]
        require_distinct(pairs, "positions", "instrument_id")
        for row, setting in enumerate(self.positions):
            _set_position(draft, setting, f"positions[{row}]")


def _set_position(draft: Draft, setting: PositionSetting, field: str) -> None:
    account_id, size = setting.account_id, setting.size
    instrument = draft.live_instrument(setting.instrument_id, f"{field}.instrument_id")
    draft.require_account(account_id, f"{field}.account_id", may_open=True)
    require_may_resize(draft, account_id, instrument, size, f"{field}.account_id")
    cost = 0
    if setting.entry_price is not None:
        instrument.check_price(setting.entry_price, f"{field}.entry_price")
        cost = within_limit(instrument.value(size, setting.entry_price), f"{field}.size")
    held = draft.position(account_id, instrument)
    draft.set_position(account_id, instrument, Position(size, cost))
    draft.add_inflow(instrument.asset, held.cost - cost)
    draft.record(
        PositionSet(
            account=account_id,
            asset=instrument.asset,
            instrument=instrument,
            size=size,
            entry_price=setting.entry_price or Fraction(0),
            entry_cost=cost,
        )
    )
    schemes(draft).resized(account_id, instrument, held.size, size)
