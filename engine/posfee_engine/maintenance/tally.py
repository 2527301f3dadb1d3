"""Sums by account and asset, for showing that two accounts of the same money agree."""

import numpy as np

from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.limits import MAX_ASSETS
from posfee_engine.ledger.records import NONE

_MIN_PENDING_ROWS = 1 << 20


class Tally:
    def __init__(self) -> None:
        self._keys: list[Array] = []
        self._amounts: list[Ints] = []
        self._room = _MIN_PENDING_ROWS

    def add(self, accounts: Array, assets: Array, amounts: Ints) -> None:
        """Rows that name no account or no asset move no money, and are left out."""
        rows = np.flatnonzero((accounts != NONE) & (assets != NONE) & amounts.nonzero)
        if len(rows):
            self._keys.append(accounts[rows].astype(np.int64) * MAX_ASSETS + assets[rows])
            self._amounts.append(amounts[rows])
            self._room -= len(rows)
            if self._room < 0:
                self._sum_up()

    def first_nonzero(self) -> tuple[int, int] | None:
        """The indexes of an account and an asset whose sum is not zero."""
        if not self._keys:
            return None
        self._sum_up()
        rows = np.flatnonzero(self._amounts[0].nonzero)
        return divmod(int(self._keys[0][rows[0]]), MAX_ASSETS) if len(rows) else None

    def _sum_up(self) -> None:
        keys, groups = np.unique(np.concatenate(self._keys), return_inverse=True)
        self._keys, self._amounts = [keys], [Ints.concat(self._amounts).sum_by(groups, len(keys))]
        self._room = max(_MIN_PENDING_ROWS, len(keys))
