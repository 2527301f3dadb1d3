"""Small effects applied on trial, so that a write can be decided on top of those queued before it.

They are always taken back, whatever becomes of their commit. Whoever does this keeps readers out.
"""

from datetime import datetime
from typing import Self

from posfee_engine.ledger.entries import Effects
from posfee_engine.ledger.instruments import ASSETS, INSTRUMENTS
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.positions import Position
from posfee_engine.ledger.registers import REMOVED, Changes

_MAX_ROWS = 512


def can_try(effects: Effects) -> bool:
    tables = (*effects.accounts, *effects.postings, *effects.positions)
    defines = ASSETS.name in effects.registers or INSTRUMENTS.name in effects.registers
    # A key that was removed and put back would have lost its place in its register's order.
    removes = any(REMOVED in values.values() for values in effects.registers.values())
    return not (defines or removes) and sum(map(len, tables)) <= _MAX_ROWS


class Tentative:
    """`with Tentative(ledger) as trial:` leaves the ledger as it found it."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._time, self._accounts = ledger, ledger.time, len(ledger.accounts)
        # What each held before the first change. None is a balance that did not exist.
        self._balances: dict[tuple[int, int], int | None] = {}
        self._positions: dict[tuple[int, int], Position] = {}
        self._registers: Changes = {}
        self._inflows: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def apply(self, effects: Effects, time: datetime) -> None:
        ledger = self._ledger
        ledger.time = time
        for name, values in effects.registers.items():
            stored, before = (
                ledger.registers.stored.get(name, {}),
                self._registers.setdefault(name, {}),
            )
            for key in values:
                before.setdefault(key, stored.get(key, REMOVED))
        ledger.registers.apply(effects.registers)
        for table in effects.accounts:
            ledger.accounts.open(table.text("id"))
        for table in effects.postings:
            for asset, account, amount in table.rows("asset", "account", "amount"):
                balances = ledger.balances[asset]
                balance = balances.get(account)
                if (asset, account) not in self._balances:
                    self._balances[asset, account] = balance if balances.has(account) else None
                balances.set_one(account, balance + amount)
        for table in effects.positions:
            for account, instrument, *held in table.rows("account", "instrument", "size", "cost"):
                if (account, instrument) not in self._positions:
                    self._positions[account, instrument] = ledger.positions.get(account, instrument)
                ledger.positions.set_one(account, instrument, *held)
        for asset_id, amount in effects.inflows.items():
            self._inflows.setdefault(asset_id, ledger.inflows[asset_id])
            ledger.inflows[asset_id] += amount

    def __exit__(self, *_: object) -> None:
        ledger = self._ledger
        for (asset, account), balance in self._balances.items():
            if balance is None:
                ledger.balances[asset].remove(account)
            else:
                ledger.balances[asset].set_one(account, balance)
        # A row that was made for the trial stays, as that of a closed position does.
        for where, position in self._positions.items():
            ledger.positions.set_one(*where, *position)
        for asset_id, amount in self._inflows.items():
            ledger.inflows[asset_id] = amount
        ledger.registers.apply(self._registers)
        ledger.accounts.keep_first(self._accounts)
        ledger.time = self._time
