"""What batches of fills, positions and deposits share when they are decided as columns.

Nothing here refuses a row. It raises `NeedsRows`, and deciding row by row then names the cause.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from posfee_engine.ledger.accounts import SYSTEM_PREFIX
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import SETTLEMENTS, Instrument
from posfee_engine.ledger.ints import Array, Ints, Mask
from posfee_engine.ledger.limits import MAX_PRICE, MAX_UNITS
from posfee_engine.ledger.ratios import Ratios
from posfee_engine.ledger.rounding import Round
from posfee_engine.rules.command import NeedsRows


def columns_of(rows: Sequence[Struct]) -> dict[str, tuple[Any, ...]]:
    by_field = zip(*map(astuple, rows), strict=True)
    return dict(zip(rows[0].__struct_fields__, by_field, strict=True))


def numbered(ids: Sequence[str]) -> tuple[list[str], Array]:
    """The distinct IDs in order of first use, and each row's place among them."""
    place_of = {each: place for place, each in enumerate(dict.fromkeys(ids))}
    return list(place_of), np.fromiter(map(place_of.__getitem__, ids), np.int64, len(ids))


def customer_indexes(draft: Draft, account_ids: Sequence[str]) -> Array:
    """It opens the accounts that are new. The ledger's own have rules that need rows."""
    if f"\n{SYSTEM_PREFIX}" in "\n" + "\n".join(account_ids):
        raise NeedsRows
    return draft.account_indexes(account_ids)


@dataclass(frozen=True)
class RowInstruments:
    """The instrument of each row."""

    distinct: list[Instrument]
    places: Array

    @staticmethod
    def live(draft: Draft, instrument_ids: Sequence[str]) -> RowInstruments:
        ids, places = numbered(instrument_ids)
        known = draft.ledger.instruments
        if any(each not in known or draft.get(SETTLEMENTS, each) for each in ids):
            raise NeedsRows
        return RowInstruments([known[each] for each in ids], places)

    @cached_property
    def indexes(self) -> Array:
        return np.array([each.index for each in self.distinct], np.int64)[self.places]

    @cached_property
    def asset_indexes(self) -> Array:
        return np.array([each.asset.index for each in self.distinct], np.int64)[self.places]

    def where(self, flags: list[bool]) -> Mask:
        """One flag for each distinct instrument, as a column."""
        return np.array(flags, np.bool_)[self.places]

    def ratios(self, values: list[Fraction]) -> Ratios:
        """One number for each distinct instrument, as a column."""
        return Ratios.of(values).take(self.places)

    def out_of_bounds(self, prices: Ratios) -> Mask:
        risks = [each.risk for each in self.distinct]
        outside = np.zeros(len(self.places), np.bool_)
        if any(risk.min_price for risk in risks):
            lowest = self.ratios([risk.min_price or Fraction(0) for risk in risks])
            outside |= lowest.exceeds(prices)
        if any(risk.max_price for risk in risks):
            highest = self.ratios([risk.max_price or Fraction(MAX_PRICE) for risk in risks])
            outside |= prices.exceeds(highest)
        return outside

    def exact_values(self, sizes: Ints, prices: Ratios) -> Ratios:
        """As `Instrument.exact_value`."""
        inverse = self.where([each.inverse for each in self.distinct])
        units = self.ratios([each.contract_units for each in self.distinct])
        return prices.inverted_where(inverse).times(units).times(sizes.negated_where(inverse))


def rounded_values(exact_values: Ratios) -> Ints:
    values = exact_values.rounded(Round.HALF_AWAY)
    if values.exceeds(MAX_UNITS):
        raise NeedsRows
    return values
