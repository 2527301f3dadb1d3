"""The checks that every entry passes before its commit, and again in an audit."""

from collections import Counter

from posfee_engine.ledger.entries import Effects, Entry
from posfee_engine.ledger.groups import distinct
from posfee_engine.ledger.instruments import too_large
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import MAX_UNITS
from posfee_engine.ledger.tables import FEW_ROWS


def imbalances(ledger: Ledger, effects: Effects) -> dict[str, int]:
    """By asset ID, the units that these effects would create. Sound effects create none."""
    created = Counter({asset_id: -amount for asset_id, amount in effects.inflows.items()})
    for table in effects.postings:
        amounts = table["amount"]
        total = sum(amounts.to_list()) if len(table) <= FEW_ROWS else amounts.sum()
        created[ledger.asset_at[table["asset"].array.item(0)].id] += total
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
    """Refuse an entry that would leave a balance, a cost or a record past the limit."""
    columns = [table["cost"] for table in entry.effects.positions]
    for _, table in entry.records:
        columns += [column for column in table.columns.values() if isinstance(column, Ints)]
    for table in entry.effects.postings:
        balances = ledger.balances[table["asset"].array.item(0)]
        if len(table) > FEW_ROWS:
            columns.append(balances.take(table["account"].array) + table["amount"])
        elif any(
            abs(balances.get(account) + amount) > MAX_UNITS
            for account, amount in table.rows("account", "amount")
        ):
            raise too_large(field)
    # One limb is far below the limit, so only a wider column takes a pass.
    if any(len(column.limbs) > 1 and column.exceeds(MAX_UNITS) for column in columns):
        raise too_large(field)
