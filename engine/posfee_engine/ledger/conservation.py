"""The checks that every entry passes before its commit, and again in an audit."""

from collections import defaultdict

import numpy as np

from posfee_engine.ledger.balances import Balances
from posfee_engine.ledger.entries import Effects, Entry
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.groups import distinct
from posfee_engine.ledger.instruments import too_large
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import MAX_SIDE_CONTRACTS, MAX_UNITS
from posfee_engine.ledger.tables import FEW_ROWS, Table


def imbalances(ledger: Ledger, effects: Effects) -> dict[str, int]:
    """By asset ID, the units that these effects would create. Sound effects create none."""
    created: dict[str, int] = defaultdict(int)
    for asset_id, amount in effects.inflows.items():
        created[asset_id] -= amount
    for table in effects.postings:
        if len(table) > FEW_ROWS:
            total = table["amount"].sum()
        else:
            total = sum([amount for (amount,) in table.rows("amount")])
        created[ledger.asset_at[table.first("asset")].id] += total
    for table in effects.positions:
        if len(table) <= FEW_ROWS:
            for account, index, cost in table.rows("account", "instrument", "cost"):
                change = cost - ledger.positions.get(account, index).cost
                created[ledger.instrument_at[index].asset.id] -= change
            continue
        instruments = table["instrument"].array
        added = table["cost"] - ledger.positions.costs_of(table["account"].array, instruments)
        changed, places = distinct(instruments, len(ledger.instruments))
        totals = added.sum_by(places, len(changed)).to_list()
        for index, total in zip(changed.tolist(), totals, strict=True):
            created[ledger.instrument_at[index].asset.id] -= total
    return {asset_id: units for asset_id, units in created.items() if units}


def check_limits(ledger: Ledger, entry: Entry, field: str) -> None:
    """Refuse an entry that would leave a balance, a cost, a record or a side past its limit."""
    effects = entry.effects
    for table in (*effects.positions, *[records for _, records in entry.records]):
        if table.exceeds(MAX_UNITS):
            raise too_large(field)
    # Several tables may post to one account, and it is their sum that counts.
    by_asset: dict[int, list[Table]] = defaultdict(list)
    for table in effects.postings:
        by_asset[table.first("asset")].append(table)
    for asset, tables in by_asset.items():
        balances = ledger.balances[asset]
        if sum(_reach(balances, table) for table in tables) > MAX_UNITS:
            _check_balances(balances, tables, field)
    for instrument in _crowded_instruments(ledger, effects.positions):
        _check_sides(ledger, effects.positions, instrument, field)


def _reach(balances: Balances, table: Table) -> int:
    """No row's balance and amount together are larger in size."""
    if len(table) > FEW_ROWS:
        return balances.take(table["account"].array).bound + table["amount"].bound
    rows = table.rows("account", "amount")
    return max([abs(balances.get(account)) + abs(amount) for account, amount in rows])


def _check_balances(balances: Balances, tables: list[Table], field: str) -> None:
    accounts, amounts = (
        Ints.concat([each[name] for each in tables]) for name in ("account", "amount")
    )
    holders, places = np.unique(accounts.array, return_inverse=True)
    before = balances.take(holders)
    after = before + amounts.sum_by(places, len(holders))
    # One that format 1 let past the limit must be able to come back.
    if after.only((abs(after) - abs(before)).positive).exceeds(MAX_UNITS):
        raise too_large(field)


def _crowded_instruments(ledger: Ledger, tables: list[Table]) -> list[int]:
    """Those whose contracts, long and short, might come to more than one side may have."""
    added: dict[int, int] = defaultdict(int)
    for table in tables:
        if len(table) > FEW_ROWS:
            changed, places = distinct(table["instrument"].array, len(ledger.instruments))
            totals = abs(table["size"]).sum_by(places, len(changed))
            for instrument, size in zip(changed.tolist(), totals.to_list(), strict=True):
                added[instrument] += size
        else:
            for instrument, size in table.rows("instrument", "size"):
                added[instrument] += abs(size)
    held = ledger.positions.contracts
    return [each for each, size in added.items() if held.get(each, 0) + size > MAX_SIDE_CONTRACTS]


def _check_sides(ledger: Ledger, tables: list[Table], instrument: int, field: str) -> None:
    positions = ledger.positions
    held = Ints.of(positions.size[positions.open_rows(instrument)])
    accounts, instruments, sizes = (
        Ints.concat([table[name] for table in tables]) for name in ("account", "instrument", "size")
    )
    rows = np.flatnonzero(instruments.array == instrument)
    new = sizes[rows]
    old = Ints.of(positions.sizes_of(accounts.array[rows], instruments.array[rows]))
    for side, columns in (("long", (held, old, new)), ("short", (-held, -old, -new))):
        before, removed, added = (column.at_least_zero().sum() for column in columns)
        # A ledger of format 1 may be past the limit already, and must be able to come back.
        if added > removed and before - removed + added > MAX_SIDE_CONTRACTS:
            instrument_id = ledger.instrument_at[instrument].id
            problem = f"takes all the {side} positions in {instrument_id} past 2^63 - 1 contracts"
            raise Invalid(field, problem, "SIZE_OUT_OF_RANGE", instrument_id=instrument_id)
