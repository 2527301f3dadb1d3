"""The ledger in memory: what the journal's effects add up to.

Rules read it, and only `apply` changes it. In each asset, sum(balances) - sum(entry costs) equals
the net inflow from outside.
"""

from collections import Counter
from collections.abc import Callable
from datetime import datetime
from fractions import Fraction
from typing import Any

import numpy as np

from posfee_engine.ledger.accounts import FOUNDING_ACCOUNTS, Accounts
from posfee_engine.ledger.balances import Balances
from posfee_engine.ledger.columns import LARGEST_NARROW
from posfee_engine.ledger.entries import EPOCH, Effects
from posfee_engine.ledger.instruments import ASSETS, INSTRUMENTS, MARKS, Asset, Instrument
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.positions import Positions
from posfee_engine.ledger.registers import Registers, from_json
from posfee_engine.ledger.tables import FEW_ROWS, Table

# Applying takes less passing memory than this for each row of the effects.
_WORKING_BYTES_PER_ROW = 256


class Ledger:
    def __init__(self) -> None:
        self.time: datetime = EPOCH
        self.accounts = Accounts()
        self.positions = Positions()
        self.registers = Registers()
        self.inflows: Counter[str] = Counter()
        self.assets: dict[str, Asset] = {}
        self.instruments: dict[str, Instrument] = {}
        # These three are by index.
        self.asset_at: dict[int, Asset] = {}
        self.instrument_at: dict[int, Instrument] = {}
        self.balances: dict[int, Balances] = {}
        # By instrument index. No part of the state: it only spares `margin.Valuation` its work.
        self.valuations: dict[int, Any] = {}
        # Each is told of committed effects just before they are applied.
        self.watchers: list[Callable[[Effects], None]] = []

    def mark(self, instrument: Instrument) -> Fraction | None:
        return self.registers.get(MARKS, instrument.id)

    def balance(self, account_id: str, asset: Asset) -> int:
        account = self.accounts.index.get(account_id)
        return 0 if account is None else self.balances[asset.index].get(account)

    def instruments_in(self, asset: Asset) -> list[Instrument]:
        """The instruments that settle in the asset, in order of ID."""
        found = (each for each in self.instruments.values() if each.asset.index == asset.index)
        return sorted(found, key=lambda instrument: instrument.id)

    def reserve(self, effects: Effects) -> None:
        """Take the memory that applying these effects needs, or raise MemoryError.

        Nothing that a reader can see changes.
        """
        for table in effects.postings:
            if len(table) > FEW_ROWS:
                highest = int(table["account"].array.max())
            else:
                (highest,) = max(table.rows("account"))
            self.balances[table.first("asset")].reserve(len(table), highest)
        self.positions.reserve(sum(map(len, effects.positions)))
        for table in effects.positions:
            if len(table) > FEW_ROWS or table.exceeds(LARGEST_NARROW):
                self.positions.cost.widen_for(table["cost"])
        rows = sum(map(len, (*effects.accounts, *effects.postings, *effects.positions)))
        if rows > FEW_ROWS:
            np.empty(rows * _WORKING_BYTES_PER_ROW, np.uint8)

    def apply(self, effects: Effects, time: datetime) -> None:
        for watcher in self.watchers:
            watcher(effects)
        self.time = time
        self.registers.apply(effects.registers)
        for stored in effects.registers.get(ASSETS.name, {}).values():
            asset = from_json(stored, Asset)
            self.balances.setdefault(asset.index, Balances())
            self.assets[asset.id] = self.asset_at[asset.index] = asset
        for stored in effects.registers.get(INSTRUMENTS.name, {}).values():
            instrument = from_json(stored, Instrument)
            self.instruments[instrument.id] = self.instrument_at[instrument.index] = instrument
        for table in effects.accounts:
            self.accounts.open(table.text("id"))
        for table in effects.postings:
            self._post(table)
        if effects.positions:
            self._set_positions(effects.positions)
        self.positions.sort_if_due()
        self.inflows.update(effects.inflows)

    def as_effects(self) -> Effects:
        """A copy of the whole state, in an order that depends on the state alone."""
        effects = Effects(
            registers={name: dict(found) for name, found in self.registers.stored.items() if found},
            inflows={asset_id: amount for asset_id, amount in self.inflows.items() if amount},
        )
        if opened := self.accounts.ids[len(FOUNDING_ACCOUNTS) :]:
            effects.accounts.append(Table(id=opened))
        for index, balances in sorted(self.balances.items()):
            if len(holders := balances.holders()):
                asset, amounts = Ints.full(len(holders), index), balances.take(holders)
                effects.postings.append(
                    Table(asset=asset, account=Ints.of(holders), amount=amounts)
                )
        for index in sorted(self.instrument_at):
            if len(rows := self.positions.rows_by_account(index)):
                effects.positions.append(self._position_table(index, rows))
        return effects

    def _post(self, table: Table) -> None:
        balances = self.balances[table.first("asset")]
        if len(table) > FEW_ROWS:
            balances.post(table["account"].array, table["amount"])
            return
        for account, amount in table.rows("account", "amount"):
            balances.set_one(account, balances.get(account) + amount)

    def _set_positions(self, tables: list[Table]) -> None:
        names = "account", "instrument", "size", "cost"
        if sum(map(len, tables)) <= FEW_ROWS:
            for table in tables:
                for row in table.rows(*names):
                    self.positions.set_one(*row)
            return
        # As one table, so that a snapshot's positions are indexed by one sort.
        accounts, instruments, sizes, costs = (
            Ints.concat([table[name] for table in tables]) for name in names
        )
        self.positions.set(accounts.array, instruments.array, sizes.array, costs)

    def _position_table(self, instrument: int, rows: Array) -> Table:
        return Table(
            account=Ints.of(self.positions.account[rows]),
            instrument=Ints.full(len(rows), instrument),
            size=Ints.of(self.positions.size[rows]),
            cost=self.positions.cost.take(rows),
        )
