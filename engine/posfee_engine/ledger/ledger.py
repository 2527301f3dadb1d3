"""The ledger in memory: what the journal's effects add up to.

Rules read it, and only `apply` changes it. In each asset, sum(balances) - sum(entry costs) equals
the net inflow from outside.
"""

from collections import Counter
from datetime import datetime
from fractions import Fraction

import numpy as np

from posfee_engine.ledger.accounts import FOUNDING_ACCOUNTS, Accounts
from posfee_engine.ledger.columns import IntsColumn, with_room
from posfee_engine.ledger.entries import EPOCH, Effects
from posfee_engine.ledger.instruments import ASSETS, INSTRUMENTS, MARKS, Asset, Instrument
from posfee_engine.ledger.ints import Array, Index, Ints, Mask
from posfee_engine.ledger.positions import Positions
from posfee_engine.ledger.registers import Registers, from_json
from posfee_engine.ledger.tables import Table


class Balances:
    """One asset's balances by account index. Each asset has its own width of integer."""

    def __init__(self) -> None:
        self.amounts = IntsColumn()
        # Which accounts have used the asset. Those past its end have not.
        self.used: Mask = np.zeros(0, np.bool_)

    def has(self, account: int) -> bool:
        return account < len(self.used) and bool(self.used[account])

    def get(self, account: int) -> int:
        return self.amounts.get(account) if account < len(self.used) else 0

    def take(self, accounts: Index) -> Ints:
        known = accounts < len(self.used)
        if known.all():
            return self.amounts.take(accounts)
        return Ints.full(len(accounts)).replaced(
            np.flatnonzero(known), self.amounts.take(accounts[known])
        )

    def holders(self) -> Array:
        return np.flatnonzero(self.used)

    def total(self) -> int:
        return self.take(self.holders()).sum()

    def post(self, accounts: Array, amounts: Ints) -> None:
        self.used = with_room(self.used, int(accounts.max()) + 1)
        self.amounts.reserve(len(self.used))
        self.used[accounts] = True
        self.amounts.put(accounts, self.amounts.take(accounts) + amounts)


class Ledger:
    def __init__(self) -> None:
        self.time: datetime = EPOCH
        self.accounts = Accounts()
        self.positions = Positions()
        self.positions.reserve_accounts(len(self.accounts))
        self.registers = Registers()
        self.inflows: Counter[str] = Counter()
        self.assets: dict[str, Asset] = {}
        self.instruments: dict[str, Instrument] = {}
        # These three are by index.
        self.asset_at: dict[int, Asset] = {}
        self.instrument_at: dict[int, Instrument] = {}
        self.balances: dict[int, Balances] = {}

    def mark(self, instrument: Instrument) -> Fraction | None:
        return self.registers.get(MARKS, instrument.id)

    def balance(self, account_id: str, asset: Asset) -> int:
        account = self.accounts.index.get(account_id)
        return 0 if account is None else self.balances[asset.index].get(account)

    def instruments_in(self, asset: Asset) -> list[Instrument]:
        """The instruments that settle in the asset, in order of ID."""
        found = (each for each in self.instruments.values() if each.asset.index == asset.index)
        return sorted(found, key=lambda instrument: instrument.id)

    def apply(self, effects: Effects, time: datetime) -> None:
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
            self.positions.reserve_accounts(len(self.accounts))
        for table in effects.postings:
            balances = self.balances[table["asset"].array.item(0)]
            balances.post(table["account"].array, table["amount"])
        for table in effects.positions:
            accounts, instruments = table["account"].array, table["instrument"].array
            self.positions.set(accounts, instruments, table["size"].array, table["cost"])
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

    def _position_table(self, instrument: int, rows: Array) -> Table:
        return Table(
            account=Ints.of(self.positions.account[rows]),
            instrument=Ints.full(len(rows), instrument),
            size=Ints.of(self.positions.size[rows]),
            cost=self.positions.cost.take(rows),
        )
