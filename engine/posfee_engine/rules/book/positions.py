"""Overwriting positions, for operators who keep them elsewhere."""

from fractions import Fraction

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import within_limit
from posfee_engine.ledger.positions import Position
from posfee_engine.ledger.records import Field, RecordKind, price_column
from posfee_engine.rules.command import Command, Terms, require_distinct
from posfee_engine.rules.schemes.minority.accrual import settle_resize

POSITION_SET = RecordKind(
    "position_set",
    {
        "instrument_id": Field.INSTRUMENT,
        "size": Field.INTEGER,
        "entry_price": Field.PRICE,
        "entry_cost": Field.AMOUNT,
    },
)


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
    instrument = draft.instrument(setting.instrument_id, f"{field}.instrument_id")
    draft.require_account(account_id, f"{field}.account_id", may_open=True)
    cost = price = 0
    if setting.entry_price is not None:
        instrument.check_price(setting.entry_price, f"{field}.entry_price")
        cost = within_limit(instrument.value(size, setting.entry_price), f"{field}.size")
        price = price_column(setting.entry_price)
    held = draft.position(account_id, instrument)
    draft.set_position(account_id, instrument, Position(size, cost))
    draft.add_inflow(instrument.asset, held.cost - cost)
    draft.record(POSITION_SET, account_id, instrument.asset, 0, instrument.index, size, price, cost)
    settle_resize(draft, account_id, instrument, held.size, size)
