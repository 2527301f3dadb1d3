"""Overwriting positions, for operators who keep them elsewhere."""

from fractions import Fraction

import msgspec
import numpy as np

from posfee_engine.ledger.decimals import read_formatted
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import OUTSIDE_COSTS, Instrument, within_limit
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.limits import PRICE_PLACES
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.positions import Position
from posfee_engine.ledger.ratios import Ratios
from posfee_engine.ledger.records import Amount, Price, Record, record_kind, without_blanks
from posfee_engine.ledger.rounding import round_up
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.book.batches import (
    RowInstruments,
    columns_of,
    customer_indexes,
    rounded_values,
)
from posfee_engine.rules.book.executions import needs_admin, require_may_resize
from posfee_engine.rules.command import MIN_COLUMN_ROWS, Command, NeedsRows, Terms, require_distinct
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
    # As `format_decimal` writes it, or None when the size is zero.
    entry_price_text: str | None = msgspec.field(name="entry_price")

    @property
    def entry_price(self) -> Fraction | None:
        return read_formatted(self.entry_price_text) if self.entry_price_text else None


class SetPositions(Command, frozen=True):
    name = "set_positions"
    subject = "positions"

    positions: list[PositionSetting]

    def decide(self, draft: Draft) -> None:
        pairs = [(setting.account_id, setting.instrument_id) for setting in self.positions]
        require_distinct(pairs, "positions", "instrument_id")
        for row, setting in enumerate(self.positions):
            _set_position(draft, setting, f"positions[{row}]")

    def suits_columns(self) -> bool:
        return len(self.positions) >= MIN_COLUMN_ROWS

    def decide_as_columns(self, draft: Draft) -> None:
        rows = columns_of(self.positions)
        instruments = RowInstruments.live(draft, rows["instrument_id"])
        accounts, sizes = customer_indexes(draft, rows["account_id"]), Ints.from_list(rows["size"])
        # A size of zero has no price, and is worth nothing at any.
        prices = Ratios.read([text or "1" for text in rows["entry_price_text"]])
        pairs = accounts * len(instruments.distinct) + instruments.places
        if (
            len(np.unique(pairs)) < len(pairs)
            or (instruments.out_of_bounds(prices) & sizes.nonzero).any()
            or any(map(schemes(draft).watches_sizes, instruments.distinct))
        ):
            raise NeedsRows
        costs = rounded_values(instruments.exact_values(sizes, prices))
        added = costs - draft.ledger.positions.costs_of(accounts, instruments.indexes)
        totals = added.sum_by(instruments.places, len(instruments.distinct)).to_list()
        for each, total in zip(instruments.distinct, totals, strict=True):
            _bring_in(draft, each, total)
        for index in np.unique(instruments.asset_indexes).tolist():
            asset, in_asset = draft.ledger.asset_at[index], instruments.asset_indexes == index
            # Holding a position makes the account a user of its asset.
            holders = np.unique(accounts[in_asset])
            draft.post_many(asset, holders, Ints.full(len(holders)))
        account, instrument = Ints.indexes(accounts), Ints.indexes(instruments.indexes)
        draft.set_positions(Table(account=account, instrument=instrument, size=sizes, cost=costs))
        records = Table(
            account=account,
            asset=Ints.indexes(instruments.asset_indexes),
            balance_change=Ints.full(len(accounts)),
            instrument_id=instrument,
            size=sizes,
            entry_price=prices.as_price_column().only(sizes.nonzero),
            entry_cost=costs,
        )
        draft.record_many(PositionSet, without_blanks(records))


def _set_position(draft: Draft, setting: PositionSetting, field: str) -> None:
    account_id, size, entry_price = setting.account_id, setting.size, setting.entry_price
    instrument = draft.live_instrument(setting.instrument_id, f"{field}.instrument_id")
    draft.require_account(account_id, f"{field}.account_id", may_open=True)
    require_may_resize(draft, account_id, instrument, size, f"{field}.account_id")
    cost = 0
    if entry_price is not None:
        instrument.check_price(entry_price, f"{field}.entry_price")
        cost = within_limit(instrument.value(size, entry_price), f"{field}.size")
    held = draft.position(account_id, instrument)
    if needs_admin(draft, account_id, instrument) and _is_dearer(instrument, held, size, cost):
        draft.require_may_charge(account_id, f"{field}.entry_price")
    draft.set_position(account_id, instrument, Position(size, cost))
    _bring_in(draft, instrument, cost - held.cost)
    draft.record(
        PositionSet(
            account=account_id,
            asset=instrument.asset,
            instrument=instrument,
            size=size,
            entry_price=entry_price or Fraction(0),
            entry_cost=cost,
        )
    )
    schemes(draft).resized(account_id, instrument, held.size, size)


def _is_dearer(instrument: Instrument, held: Position, size: int, cost: int) -> bool:
    """Whether a part of what is held would get a worse entry price, exact or as it is shown."""
    if not size or cost <= round_up(held.cost * abs(size), abs(held.size)):
        return False
    shown = Fraction(instrument.implied_price(*held), 10**PRICE_PLACES)
    return not shown or cost > instrument.value(size, shown)


def _bring_in(draft: Draft, instrument: Instrument, cost: int) -> None:
    draft.add_inflow(instrument.asset, -cost)
    draft.put(OUTSIDE_COSTS, instrument.id, outside_cost(draft, instrument) + cost)


def outside_cost(draft: Draft, instrument: Instrument) -> int:
    """The entry cost whose other side is not in the ledger.

    The sum of today's costs only stands in for it, as that also moves by whatever is realized.
    """
    known = draft.get(OUTSIDE_COSTS, instrument.id)
    return Holdings.on(draft.ledger, [instrument]).costs.sum() if known is None else known
