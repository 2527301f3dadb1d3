"""A slice of the book with its profits and margins worked out, in the order that the API shows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from posfee_engine.ledger.groups import distinct, run_starts, stable_order
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.records import Field
from posfee_engine.ledger.tables import Table
from posfee_engine.state.pinned import Pin, Slice
from posfee_engine.state.valuation import Runs

# The columns beside `account` and `asset`, by the API's names.
BALANCE_FIELDS = {
    "asset_id": Field.ASSET,
    **dict.fromkeys(("balance", "unrealized_pnl", "equity"), Field.AMOUNT),
    **dict.fromkeys(("initial_margin", "maintenance_margin"), Field.AMOUNT),
}
POSITION_FIELDS = {
    "instrument_id": Field.INSTRUMENT,
    "size": Field.INTEGER,
    "entry_price": Field.PRICE,
    "unrealized_pnl": Field.AMOUNT,
    "entry_cost": Field.AMOUNT,
}


class Sheet(NamedTuple):
    """Rows are by account, and then by the ID of the asset or the instrument."""

    accounts: range
    balances: Table
    positions: Table

    def split(self, rows: int) -> Iterator["Sheet"]:
        """In parts of whole accounts. A part passes the number of rows only by its last account."""
        edges = np.arange(self.accounts.start, self.accounts.stop + 1)
        balances = np.searchsorted(self.balances["account"].array, edges)
        positions = np.searchsorted(self.positions["account"].array, edges)
        rows_before = (edges - edges[0] + balances + positions)[:-1]
        starts = run_starts(rows_before // rows).tolist()
        for start, stop in zip(starts, [*starts[1:], len(self.accounts)], strict=True):
            yield Sheet(
                self.accounts[start:stop],
                self.balances.slice(balances[start], balances[stop]),
                self.positions.slice(positions[start], positions[stop]),
            )


def sheets(pin: Pin, rows: int) -> Iterator[Sheet]:
    """The whole book, in sheets that average so many rows."""
    return map(_Valuer(pin).sheet, pin.slices(rows))


class _Valuer:
    def __init__(self, pin: Pin) -> None:
        self._marked = pin.marked
        instruments = [each.instrument for each in pin.marked]
        # A rank is a place in the order of IDs.
        self._instrument_rank = np.argsort([each.index for each in instruments]).astype(np.int16)
        self._asset_at_rank = np.array([asset.index for asset in pin.assets], np.int64)
        self._asset_rank = np.argsort(self._asset_at_rank)
        self._settlement_asset = np.array([each.asset.index for each in instruments], np.int64)

    def sheet(self, part: Slice) -> Sheet:
        ranks = self._instrument_rank[part.positions["instrument"].array]
        by_instrument = np.argsort(ranks, kind="stable")
        held, ranks = part.positions.take(by_instrument), ranks[by_instrument]
        starts = run_starts(ranks)
        marked = [self._marked[rank] for rank in ranks[starts].tolist()]
        stops = [*starts[1:].tolist(), len(held)][: len(marked)]
        runs = Runs(marked, stops, held["size"], held["cost"])
        positions = Table(
            account=held["account"],
            asset=Ints.indexes(self._settlement_asset[ranks]),
            instrument_id=held["instrument"],
            size=held["size"],
            entry_price=runs.entry_prices(),
            unrealized_pnl=runs.unrealized_pnl(),
            entry_cost=held["cost"],
        )
        balances = self._balances(part, positions, runs)
        return Sheet(part.accounts, balances, positions.take(stable_order(held["account"].array)))

    def _balances(self, part: Slice, positions: Table, runs: Runs) -> Table:
        """A row for each asset in which an account has a balance or a position."""
        width = max(1, len(self._asset_rank))

        def keys_of(table: Table) -> Array:
            places = table["account"].array - part.accounts.start
            keys: Array = places * width + self._asset_rank[table["asset"].array]
            return keys

        both = np.concatenate([keys_of(part.balances), keys_of(positions)])
        keys, places = distinct(both, len(part.accounts) * width)
        of_balance, of_position = np.split(places, [len(part.balances)])

        def summed(column: Ints) -> Ints:
            return column.sum_by(of_position, len(keys), len(runs.marked))

        balances = Ints.full(len(keys)).replaced(of_balance, part.balances["balance"])
        assets = Ints.indexes(self._asset_at_rank[keys % width])
        profits = summed(positions["unrealized_pnl"])
        return Table(
            account=Ints.indexes(keys // width + part.accounts.start),
            asset=assets,
            asset_id=assets,
            balance=balances,
            unrealized_pnl=profits,
            equity=balances + profits,
            initial_margin=summed(runs.initial_margins()),
            maintenance_margin=summed(runs.maintenance_margins()),
        )
