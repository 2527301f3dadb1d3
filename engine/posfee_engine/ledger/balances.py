"""One asset's balances by account index, in memory that follows the balances that exist.

An asset that many of the accounts hold is a column with a row for every account. One that few
hold is a dict. Either way a balance costs at most a few hundred bytes, however many accounts the
ledger has.
"""

import numpy as np

from posfee_engine.ledger.columns import IntsColumn, with_room
from posfee_engine.ledger.ints import Array, Index, Ints, Mask

# A dict becomes a column once one account in this many holds the asset. A column becomes a dict
# only at half that share, so that an asset near the line does not change back and forth.
_DENSE_SHARE = 16
_ALWAYS_DENSE_ROWS = 256


class _Column:
    def __init__(self) -> None:
        self.amounts = IntsColumn()
        # Which accounts have used the asset. Those past its end have not.
        self.used: Mask = np.zeros(0, np.bool_)

    def reserve(self, rows: int) -> None:
        used = with_room(self.used, rows)
        self.amounts.reserve(len(used))
        self.used = used


class Balances:
    def __init__(self) -> None:
        self._held: _Column | dict[int, int] = {}

    def has(self, account: int) -> bool:
        if isinstance(held := self._held, dict):
            return account in held
        return account < len(held.used) and bool(held.used[account])

    def get(self, account: int) -> int:
        if isinstance(held := self._held, dict):
            return held.get(account, 0)
        return held.amounts.get(account) if account < len(held.used) else 0

    def take(self, accounts: Index) -> Ints:
        if isinstance(held := self._held, dict):
            return Ints.from_list([held.get(account, 0) for account in accounts.tolist()])
        known = accounts < len(held.used)
        if known.all():
            return held.amounts.take(accounts)
        return Ints.full(len(accounts)).replaced(
            np.flatnonzero(known), held.amounts.take(accounts[known])
        )

    def has_each(self, accounts: Index) -> Mask:
        if isinstance(held := self._held, dict):
            return np.fromiter(map(held.__contains__, accounts.tolist()), np.bool_, len(accounts))
        found: Mask = (accounts < len(held.used)) & held.used.take(accounts, mode="clip")
        return found

    def holders(self) -> Array:
        if isinstance(held := self._held, dict):
            return np.sort(np.fromiter(held, np.int64, len(held)))
        return np.flatnonzero(held.used)

    def total(self) -> int:
        if isinstance(held := self._held, dict):
            return sum(held.values())
        # Rows that no account has used are zero.
        return held.amounts.sum()

    def reserve(self, count: int, highest_account: int) -> None:
        """Make room for so many more holders. No balance changes, so readers need not wait."""
        held, rows = self._held, highest_account + 1
        if isinstance(held, dict):
            room = max(_ALWAYS_DENSE_ROWS, _DENSE_SHARE * max(len(held), count))
            # Finding the highest holder is a pass over the dict, so it is not done for every post.
            worth_asking = count * _DENSE_SHARE >= len(held) or len(held) % 1024 < count
            if rows <= room and worth_asking and (top := max(held, default=0)) < room:
                column, holders = _Column(), self.holders()
                column.reserve(max(rows, top + 1))
                column.used[holders] = True
                column.amounts.put(holders, self.take(holders))
                self._held = column
        elif rows > len(held.used):
            holder_count = int(np.count_nonzero(held.used)) + count
            if rows <= max(_ALWAYS_DENSE_ROWS, 2 * _DENSE_SHARE * holder_count):
                held.reserve(rows)
            else:
                holders = self.holders()
                self._held = dict(zip(holders.tolist(), self.take(holders).to_list(), strict=True))

    def post(self, accounts: Array, amounts: Ints) -> None:
        """Add to balances, none of them given twice."""
        self.reserve(len(accounts), int(accounts.max()))
        if isinstance(held := self._held, dict):
            for account, amount in zip(accounts.tolist(), amounts.to_list(), strict=True):
                held[account] = held.get(account, 0) + amount
        else:
            held.used[accounts] = True
            held.amounts.put(accounts, held.amounts.take(accounts) + amounts)

    def set_one(self, account: int, balance: int) -> None:
        if not self.has(account):
            self.reserve(1, account)
        if isinstance(held := self._held, dict):
            held[account] = balance
        else:
            held.used[account] = True
            held.amounts.set(account, balance)

    def remove(self, account: int) -> None:
        """Leave a holder as if it had never used the asset."""
        if isinstance(held := self._held, dict):
            del held[account]
        else:
            held.used[account] = False
            held.amounts.set(account, 0)
