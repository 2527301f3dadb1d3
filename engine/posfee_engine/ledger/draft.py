"""A draft: the entry that a rule is writing, and the ledger as that entry would leave it.

A rule reads and writes through the draft, so each step sees the steps before it while the ledger
itself stays untouched. A balance changes only with a record that says why.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from fractions import Fraction
from itertools import repeat
from typing import Any, TypeVar

import msgspec
import numpy as np

from posfee_engine.ledger.accounts import ESCROW_PREFIX, SYSTEM_PREFIX, is_system
from posfee_engine.ledger.caller import ANYONE, Caller
from posfee_engine.ledger.entries import Effects, Entry, Origin
from posfee_engine.ledger.errors import Denied, Invalid, NotFound, Refused
from posfee_engine.ledger.instruments import MARKS, SETTLEMENTS, Asset, Instrument
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.margin import Exposure, Valuation, account_exposures
from posfee_engine.ledger.positions import Position
from posfee_engine.ledger.records import (
    COMMON_COLUMNS,
    NONE,
    Record,
    SettingChange,
    Transfer,
    table_of,
)
from posfee_engine.ledger.registers import Register, to_json
from posfee_engine.ledger.tables import Table

T = TypeVar("T")


class Draft:
    def __init__(
        self,
        ledger: Ledger,
        origin: Origin,
        caller: Caller = ANYONE,
        scheme_types: Sequence[type] = (),
    ) -> None:
        self.caller = caller
        # For the seam, which makes one of each.
        self.scheme_types = scheme_types
        self._parts: dict[object, Any] = {}
        self.ledger = ledger
        self.origin = origin
        self.time: datetime = origin.time
        self._effects = Effects(inflows=Counter())
        self._opened: dict[str, int] = {}
        # By asset index, then account ID.
        self._postings: dict[int, dict[str, int]] = defaultdict(dict)
        # By account ID, then instrument index.
        self._positions: dict[str, dict[int, Position]] = defaultdict(dict)
        # By account ID and asset index, once asked for. An account may hold many positions.
        self._exposures: dict[tuple[str, int], Exposure] = {}
        self._valuations: dict[int, Valuation] = {}
        self._registers: dict[Register[Any], dict[str, Any]] = defaultdict(dict)
        self._records: list[tuple[str, Table]] = []
        self._rows: dict[type[Record], list[Record]] = defaultdict(list)

    def part(self, make: Callable[["Draft"], T]) -> T:
        """This draft's one instance of a class, such as a scheme with its working state."""
        found: T | None = self._parts.get(make)
        if found is None:
            found = self._parts[make] = make(self)
        return found

    def close(self) -> None:
        """Parts refer back to the draft, which would keep it until a full garbage collection."""
        self._parts.clear()

    # What a request names. `field` is where in the request, for the error.

    def asset(self, asset_id: str, field: str) -> Asset:
        if found := self.ledger.assets.get(asset_id):
            return found
        raise not_found("asset", asset_id, field)

    def instrument(self, instrument_id: str, field: str) -> Instrument:
        if found := self.ledger.instruments.get(instrument_id):
            return found
        raise not_found("instrument", instrument_id, field)

    def live_instrument(self, instrument_id: str, field: str) -> Instrument:
        """One that has not been settled."""
        instrument = self.instrument(instrument_id, field)
        if self.get(SETTLEMENTS, instrument.id):
            message = f"{field}: {instrument.id} has been settled"
            raise Refused("INSTRUMENT_SETTLED", message, field=field, instrument_id=instrument.id)
        return instrument

    def require_may_charge(self, account_id: str, field: str) -> None:
        """Only an admin takes money from one of the ledger's own accounts."""
        if is_system(account_id) and not self.caller.is_admin:
            message = f"{field}: only an admin may take money from {account_id!r}"
            raise Denied("ADMIN_REQUIRED", message, field=field, account_id=account_id)

    def require_account(self, account_id: str, field: str, *, may_open: bool = False) -> None:
        if account_id.startswith(ESCROW_PREFIX):
            raise Invalid(field, f"{account_id!r} holds others' money", "RESERVED_ACCOUNT")
        if account_id in self.ledger.accounts.index or account_id in self._opened:
            return
        if not may_open:
            raise not_found("account", account_id, field)
        if is_system(account_id):
            problem = f"IDs that start with {SYSTEM_PREFIX!r} are the ledger's own"
            raise Invalid(field, problem, "RESERVED_ACCOUNT")
        self.account_index(account_id)

    def account_index(self, account_id: str) -> int:
        """The account's index, opening it if it is new."""
        index = self.ledger.accounts.index.get(account_id)
        if index is None:
            index = self._opened.setdefault(
                account_id, len(self.ledger.accounts) + len(self._opened)
            )
        return index

    # Registers.

    def get(self, register: Register[T], key: str) -> T | None:
        changed = self._registers.get(register)
        if changed and key in changed:
            value: T | None = changed[key]
            return value
        return self.ledger.registers.get(register, key)

    def put(self, register: Register[T], key: str, value: T | None) -> None:
        """Set a key, or remove it with None."""
        self._registers[register][key] = value

    def mark(self, instrument: Instrument) -> Fraction | None:
        return self.get(MARKS, instrument.id)

    # One account at a time.

    def balance(self, account_id: str, asset: Asset) -> int:
        pending = self._postings[asset.index].get(account_id, 0)
        return self.ledger.balance(account_id, asset) + pending

    def position(self, account_id: str, instrument: Instrument) -> Position:
        changed = self._positions.get(account_id)
        if changed and instrument.index in changed:
            return changed[instrument.index]
        account = self.ledger.accounts.index.get(account_id)
        if account is None:
            return Position()
        return self.ledger.positions.get(account, instrument.index)

    def positions_of(self, account_id: str) -> dict[int, Position]:
        """By instrument index. One that this draft has closed is there with a size of zero."""
        account = self.ledger.accounts.index.get(account_id)
        held = {} if account is None else self.ledger.positions.of_account(account)
        return held | self._positions.get(account_id, {})

    def set_position(self, account_id: str, instrument: Instrument, position: Position) -> None:
        key = account_id, instrument.asset.index
        if total := self._exposures.get(key):
            exposure = self._valuation(instrument.index).exposure
            before = exposure(self.position(account_id, instrument))
            self._exposures[key] = total.plus(before, -1).plus(exposure(position))
        self._positions[account_id][instrument.index] = position
        self._postings[instrument.asset.index].setdefault(account_id, 0)

    def exposure(self, account_id: str, asset: Asset) -> Exposure:
        """The account's unrealized PnL and margins in the asset."""
        if known := self._exposures.get((account_id, asset.index)):
            return known
        parts = [
            valuation.exposure(position)
            for index, position in self.positions_of(account_id).items()
            if (valuation := self._valuation(index)).asset_index == asset.index
        ]
        total = Exposure(*map(sum, zip(*parts, strict=True)))
        self._exposures[account_id, asset.index] = total
        return total

    def value_together(self, account_ids: Sequence[str], asset: Asset) -> None:
        """Work out many accounts' exposures as columns, before they are asked for one by one."""
        if not account_ids or self._positions or MARKS in self._registers:
            return
        accounts = self.account_indexes(account_ids)
        found = account_exposures(self.ledger, accounts, np.full(len(accounts), asset.index))
        for account_id, *exposure in zip(account_ids, *map(Ints.to_list, found), strict=True):
            self._exposures[account_id, asset.index] = Exposure(*exposure)

    def _valuation(self, index: int) -> Valuation:
        if index not in self._valuations:
            instrument = self.ledger.instrument_at[index]
            self._valuations[index] = Valuation.of(self.ledger, instrument, self.mark(instrument))
        return self._valuations[index]

    def free_collateral(self, account_id: str, asset: Asset) -> int:
        return self.exposure(account_id, asset).free_collateral(self.balance(account_id, asset))

    def record(self, record: Record) -> None:
        """Write a record, and post its change to the balance."""
        self._rows[type(record)].append(record)
        if account_id := record.account:
            self.account_index(account_id)
            if record.asset:
                postings = self._postings[record.asset.index]
                postings[account_id] = postings.get(account_id, 0) + record.balance_change

    def post(
        self,
        account_id: str,
        asset: Asset,
        amount: int,
        reason: str,
        instrument: Instrument | None = None,
        counterparty_id: str = "",
        *,
        trade_id: str = "",
        memo: str = "",
    ) -> None:
        """One side of a movement whose other side has records of its own. Zero posts nothing."""
        if not amount:
            return
        if counterparty_id:
            self.account_index(counterparty_id)
        self.record(
            Transfer(
                account=account_id,
                asset=asset,
                balance_change=amount,
                instrument=instrument,
                amount=amount,
                reason=reason,
                counterparty_account_id=counterparty_id,
                trade_id=trade_id,
                memo=memo,
            )
        )

    def transfer(
        self,
        payer_id: str,
        payee_id: str,
        asset: Asset,
        amount: int,
        reason: str,
        instrument: Instrument | None = None,
        *,
        memo: str = "",
    ) -> None:
        self.post(payer_id, asset, -amount, reason, instrument, payee_id, memo=memo)
        self.post(payee_id, asset, amount, reason, instrument, payer_id, memo=memo)

    def note_setting(
        self,
        setting: str,
        value: object,
        *,
        instrument: Instrument | None = None,
        asset: Asset | None = None,
        account_id: str = "",
    ) -> None:
        self.record(
            SettingChange(
                account=account_id,
                asset=instrument.asset if instrument else asset,
                instrument=instrument,
                setting=setting,
                value=to_json(value).decode(),
            )
        )

    def add_inflow(self, asset: Asset, amount: int) -> None:
        """Declare a change in balances less entry costs. Any that is not declared is a bug."""
        self._effects.inflows[asset.id] += amount

    # Whole columns, for rounds and batches. Only `closing_balance` sees the writes below.

    def account_indexes(self, account_ids: Sequence[str]) -> Array:
        """The accounts' indexes, opening those that are new."""
        known = map(self.ledger.accounts.index.get, account_ids, repeat(NONE))
        indexes = np.fromiter(known, np.int64, len(account_ids))
        new = np.flatnonzero(indexes == NONE)
        opened, first = self._opened, len(self.ledger.accounts)
        indexes[new] = [
            opened.setdefault(account_ids[row], first + len(opened)) for row in new.tolist()
        ]
        return indexes

    def balances(self, asset: Asset, accounts: Array) -> Ints:
        """The balances of these accounts, whose indexes must rise."""
        balances = self.ledger.balances[asset.index].take(accounts)
        pending = self._postings[asset.index]
        posted = np.array([self.account_index(account_id) for account_id in pending], np.int64)
        places = np.searchsorted(accounts, posted).clip(max=len(accounts) - 1)
        among = np.flatnonzero(accounts[places] == posted)
        amounts = Ints.from_list(list(pending.values()))[among]
        return balances + amounts.sum_by(places[among], len(accounts)) if len(among) else balances

    def closing_balance(self, account_id: str, asset: Asset) -> int:
        account, balance = self.account_index(account_id), self.balance(account_id, asset)
        for table in self._effects.postings:
            if table["asset"].array.item(0) == asset.index:
                balance += table["amount"][table["account"].array == account].sum()
        return balance

    def post_many(self, asset: Asset, accounts: Array, amounts: Ints) -> None:
        if len(accounts):
            index = Ints.full(len(accounts), asset.index)
            table = Table(asset=index, account=Ints.of(accounts), amount=amounts)
            self._effects.postings.append(table)

    def set_positions(self, table: Table) -> None:
        if len(table):
            self._effects.positions.append(table)

    def record_many(self, records: type[Record], table: Table) -> None:
        """Write records whose balance changes go through `post_many`."""
        kind = records.kind
        assert table.columns.keys() <= {*COMMON_COLUMNS, *kind.fields}, kind.name
        if len(table):
            self._close_rows()
            self._records.append((kind.name, table))

    def _close_rows(self) -> None:
        for records, rows in self._rows.items():
            self._records.append((records.kind.name, table_of(rows, self.account_index)))
        self._rows.clear()

    def finish(self, summary: object, keys: dict[str, list[str]]) -> Entry:
        self._close_rows()
        effects = self._effects
        for index, postings in self._postings.items():
            if postings:
                rows = [(index, self.account_index(who), due) for who, due in postings.items()]
                effects.postings.append(Table.from_rows(("asset", "account", "amount"), rows))
        if positions := [
            (self.account_index(account_id), instrument, *position)
            for account_id, changed in self._positions.items()
            for instrument, position in changed.items()
        ]:
            self.set_positions(
                Table.from_rows(("account", "instrument", "size", "cost"), positions)
            )
        if self._opened:
            effects.accounts.append(Table(id=list(self._opened)))
        effects.inflows = {asset: amount for asset, amount in effects.inflows.items() if amount}
        effects.registers = {
            register.name: {key: msgspec.Raw(to_json(value)) for key, value in values.items()}
            for register, values in self._registers.items()
        }
        return Entry(self.origin, effects, self._records, keys, msgspec.Raw(to_json(summary)))


def not_found(noun: str, missing_id: str, field: str) -> NotFound:
    message = f"{field}: there is no {noun} {missing_id!r}"
    return NotFound(f"{noun.upper()}_NOT_FOUND", message, field=field, **{f"{noun}_id": missing_id})
