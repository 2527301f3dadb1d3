"""Profit and margin, for one position or for columns of them.

Unrealized PnL is the value at the mark less the entry cost. A margin is its rate times the size of
the value at the mark (linear) or of the cost (inverse), rounded up for each position. Until an
instrument has a mark, its positions are valued at cost.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from posfee_engine.ledger.groups import distinct, run_starts, stable_order
from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.ledger.ints import BLOCK_ROWS, Array, Index, Ints, Mask, scale_runs
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.positions import Position
from posfee_engine.ledger.ratios import Ratios
from posfee_engine.ledger.rounding import Round, round_half_away, round_up
from posfee_engine.ledger.tables import Table

# Past one account in this many, reading whole instruments is cheaper than following chains.
_SCAN_SHARE = 32
# Units for each contract: one for the cut, and one for rounding the position's value.
_ROUNDING_ALLOWANCE = 2


class Exposure(NamedTuple):
    unrealized_pnl: int = 0
    initial_margin: int = 0
    maintenance_margin: int = 0

    def plus(self, other: Exposure, sign: int = 1) -> Exposure:
        return Exposure(
            self[0] + sign * other[0], self[1] + sign * other[1], self[2] + sign * other[2]
        )

    def free_collateral(self, balance: int) -> int:
        """What may leave the account. Unrealized losses count against it; profits do not help."""
        return balance + min(0, self.unrealized_pnl) - self.initial_margin


class Valuation:
    """An instrument at one mark. A batch of fills values thousands of positions with it."""

    def __init__(self, instrument: Instrument, mark: Fraction | None) -> None:
        self._instrument, self._mark = instrument, mark
        self.asset_index, self.inverse = instrument.asset.index, instrument.inverse
        # Each is a numerator and a denominator. With no mark, a contract has no value.
        self.contract = instrument.exact_value(1, mark) if mark else None
        self.initial = instrument.risk.initial_margin_rate.as_integer_ratio()
        self.maintenance = instrument.risk.maintenance_margin_rate.as_integer_ratio()

    @staticmethod
    def of(ledger: Ledger, instrument: Instrument, mark: Fraction | None) -> Valuation:
        """The last one that was made, for as long as the instrument and its mark stay the same."""
        known: Valuation | None = ledger.valuations.get(instrument.index)
        if known is None or known._instrument is not instrument or known._mark is not mark:
            known = ledger.valuations[instrument.index] = Valuation(instrument, mark)
        return known

    def exposure(self, position: Position) -> Exposure:
        size, cost = position
        contract, initial, maintenance = self.contract, self.initial, self.maintenance
        value = round_half_away(size * contract[0], contract[1]) if contract else cost
        base = abs(cost if self.inverse else value)
        return Exposure(
            value - cost,
            round_up(base * initial[0], initial[1]),
            round_up(base * maintenance[0], maintenance[1]),
        )


class Exposures(NamedTuple):
    """`Exposure`, as columns."""

    unrealized_pnl: Ints
    initial_margin: Ints
    maintenance_margin: Ints


def exposures(ledger: Ledger, instruments: Index, sizes: Ints, costs: Ints) -> Exposures:
    """Of positions in any order, each given by its instrument's index, its size and its cost."""
    indexes, places = distinct(instruments, len(ledger.instruments))
    held = map(ledger.instrument_at.__getitem__, indexes.tolist())
    valuations = [Valuation.of(ledger, each, ledger.mark(each)) for each in held]
    if not valuations:
        return Exposures(costs, costs, costs)

    def times(ratios: Iterable[tuple[int, int]], column: Ints, mode: Round) -> Ints:
        return Ratios.of_pairs(ratios).take(places).times(column).rounded(mode)

    unmarked = np.array([each.contract is None for each in valuations])[places]
    inverse = np.array([each.inverse for each in valuations])[places]
    values = times((each.contract or (0, 1) for each in valuations), sizes, Round.HALF_AWAY)
    values += costs.only(unmarked)
    base = abs(values + (costs - values).only(inverse))
    return Exposures(
        values - costs,
        times((each.initial for each in valuations), base, Round.UP),
        times((each.maintenance for each in valuations), base, Round.UP),
    )


def account_exposures(ledger: Ledger, accounts: Array, assets: Array) -> Exposures:
    """Of all that each account holds in the asset beside it."""
    positions = ledger.positions
    rows, owners = positions.open_rows_of(accounts)
    held, places = distinct(positions.instrument[rows], len(ledger.instruments))
    held_assets = [ledger.instrument_at[index].asset.index for index in held.tolist()]
    in_asset = np.array(held_assets, np.int64)[places] == assets[owners]
    rows, owners = rows[in_asset], owners[in_asset]
    sizes, costs = Ints.of(positions.size[rows]), positions.cost.take(rows)
    each = exposures(ledger, positions.instrument[rows], sizes, costs)
    return Exposures(*(column.sum_by(owners, len(accounts)) for column in each))


@dataclass
class Holdings:
    """Open positions in one asset, in runs by instrument, in order of instrument ID."""

    ledger: Ledger
    instruments: list[Instrument]
    # The run of instruments[i] ends before stops[i].
    stops: list[int]
    rows: Array

    @staticmethod
    def on(ledger: Ledger, instruments: list[Instrument]) -> Holdings:
        runs = [ledger.positions.open_rows(instrument.index) for instrument in instruments]
        stops = np.cumsum([len(run) for run in runs], dtype=np.int64).tolist()
        rows = runs[0] if len(runs) == 1 else np.concatenate([np.zeros(0, np.int64), *runs])
        return Holdings(ledger, instruments, stops, rows)

    @staticmethod
    def of(
        ledger: Ledger, accounts: Index, instruments: list[Instrument]
    ) -> tuple[Holdings, Array]:
        """What these accounts hold of the instruments, and each row's place among the accounts."""
        if len(accounts) * _SCAN_SHARE > len(ledger.accounts):
            place_of = np.full(len(ledger.accounts), -1, np.int32)
            place_of[accounts] = np.arange(len(accounts), dtype=np.int32)
            everything = Holdings.on(ledger, instruments)
            places = place_of[everything.accounts]
            kept = np.flatnonzero(places >= 0)
            return everything.take(kept), places[kept].astype(np.int64)

        rank_of = np.full(len(ledger.instruments), -1)
        rank_of[[instrument.index for instrument in instruments]] = np.arange(len(instruments))
        rows, owners = ledger.positions.open_rows_of(accounts if instruments else accounts[:0])
        ranks = rank_of[ledger.positions.instrument[rows]]
        kept = np.flatnonzero(ranks >= 0)
        kept = kept[stable_order(ranks[kept])]
        starts = run_starts(ranks[kept])
        held = [instruments[rank] for rank in ranks[kept[starts]].tolist()]
        stops = [*starts[1:].tolist(), len(kept)][: len(held)]
        return Holdings(ledger, held, stops, rows[kept]), owners[kept]

    @staticmethod
    def in_asset(ledger: Ledger, accounts: Index, asset: Asset) -> tuple[Holdings, Array]:
        return Holdings.of(ledger, accounts, ledger.instruments_in(asset))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, places: Array) -> Holdings:
        """The rows at these places, which must rise."""
        stops = np.searchsorted(places, self.stops).tolist()
        return Holdings(self.ledger, self.instruments, stops, self.rows[places])

    def pieces(self) -> Iterator[Holdings]:
        """A block of rows at a time, so that many passes over them stay in the CPU's cache."""
        for start in range(0, len(self), BLOCK_ROWS):
            stop = min(start + BLOCK_ROWS, len(self))
            runs = slice(bisect_right(self.stops, start), bisect_left(self.stops, stop) + 1)
            stops = [min(each, stop) - start for each in self.stops[runs]]
            piece = Holdings(self.ledger, self.instruments[runs], stops, self.rows[start:stop])
            piece.sizes = self.sizes[start:stop]
            yield piece

    def runs(self) -> list[tuple[Instrument, slice]]:
        edges = zip(self.instruments, [0, *self.stops], self.stops, strict=False)
        return [(instrument, slice(start, stop)) for instrument, start, stop in edges]

    def by_run(self, values: list[int]) -> Array:
        """One value for each instrument, as a column."""
        if len(set(values)) == 1:
            return np.broadcast_to(np.int64(values[0]), len(self))
        return np.repeat(np.array(values, np.int64), np.diff([0, *self.stops]))

    def scale(self, column: Ints, ratios: list[Fraction], mode: Round) -> Ints:
        """The column times one ratio for each instrument."""
        return scale_runs(column, self.stops, ratios, mode)

    @cached_property
    def accounts(self) -> Array:
        return self.ledger.positions.account.take(self.rows).astype(np.int64)

    @cached_property
    def instrument_indexes(self) -> Array:
        return self.by_run([instrument.index for instrument in self.instruments])

    @cached_property
    def sizes(self) -> Ints:
        return Ints.of(self.ledger.positions.size.take(self.rows))

    @cached_property
    def costs(self) -> Ints:
        return self.ledger.positions.cost.take(self.rows)

    @cached_property
    def values(self) -> Ints:
        """At the mark."""
        marks = [self.ledger.mark(instrument) for instrument in self.instruments]
        values = self.value_at(marks, Round.HALF_AWAY)
        unmarked = [mark is None for mark in marks]
        return values + self.costs.only(self.where(unmarked)) if any(unmarked) else values

    def value_at(self, prices: list[Fraction | None], mode: Round) -> Ints:
        """At one price for each instrument; zero where there is none."""
        pairs = zip(self.instruments, prices, strict=True)
        ratios = [each.contract_value(price) if price else Fraction(0) for each, price in pairs]
        return self.scale(self.sizes, ratios, mode)

    def where(self, flags: list[bool]) -> Mask:
        """One flag for each instrument, as a column."""
        return self.by_run([int(flag) for flag in flags]).astype(np.bool_)

    def as_table(self, sizes: Ints, costs: Ints) -> Table:
        """These positions with new sizes and costs, as an entry holds them."""
        account, instrument = Ints.indexes(self.accounts), Ints.indexes(self.instrument_indexes)
        return Table(account=account, instrument=instrument, size=sizes, cost=costs)

    def pnl_beyond_margin(self) -> Ints:
        """Unrealized PnL less maintenance margin."""
        return self.values - self.costs - self.maintenance_margins(self.costs)

    def least_pnl_beyond_margin(self) -> Ints:
        """Never more than `pnl_beyond_margin`, and much quicker, as it divides nothing by a price.

        A contract's value is cut to whole units, and each contract pays for what that may hide.
        """
        marks = [self.ledger.mark(instrument) for instrument in self.instruments]
        if None in marks:
            return self.pnl_beyond_margin()
        values, allowances, rates_on_cost = [], [], []
        for instrument, mark in zip(self.instruments, filter(None, marks), strict=True):
            value, rate = instrument.contract_value(mark), instrument.risk.maintenance_margin_rate
            margin = 0 if instrument.inverse else math.ceil((abs(value) + 1) * rate)
            values.append(Fraction(math.floor(value)))
            allowances.append(Fraction(margin + _ROUNDING_ALLOWANCE))
            rates_on_cost.append(rate if instrument.inverse else Fraction(0))
        least = self.scale(self.sizes, values, Round.DOWN) - self.costs
        least -= self.scale(abs(self.sizes), allowances, Round.DOWN)
        if any(rates_on_cost):
            least -= self.scale(abs(self.costs), rates_on_cost, Round.UP)
        return least

    def maintenance_margins(self, costs: Ints) -> Ints:
        inverse = [instrument.inverse for instrument in self.instruments]
        base = costs if all(inverse) else self.values
        if any(inverse) and not all(inverse):
            base += (costs - base).only(self.where(inverse))
        rates = [instrument.risk.maintenance_margin_rate for instrument in self.instruments]
        return self.scale(abs(base), rates, Round.UP)
