"""The directory of accounts. An account's index is its place in the order of opening, for good."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from posfee_engine.ledger.columns import Vector
from posfee_engine.ledger.ints import Index, Mask

SYSTEM_PREFIX = "system:"
# These hold money that is owed to someone, such as a bond. No request may move it directly.
ESCROW_PREFIX = "system:escrow:"
INSURANCE = "system:insurance"
ROUNDING = "system:rounding"
FOUNDING_ACCOUNTS = (INSURANCE, ROUNDING)


def is_system(account_id: str) -> bool:
    return account_id.startswith(SYSTEM_PREFIX)


class Accounts:
    """A committed account never changes, so those that a reader knows of need no lock."""

    def __init__(self) -> None:
        self.index: dict[str, int] = {}
        self.ids: list[str] = []
        self._system = Vector(np.bool_)
        # The IDs once more in Arrow's layout, so that naming a million records takes no loop.
        self._text = Vector(np.uint8)
        self._offsets = Vector(np.int64)
        self._offsets.extend(np.zeros(1, np.int64))
        self.open(FOUNDING_ACCOUNTS)

    def __len__(self) -> int:
        return len(self.ids)

    def open(self, ids: Sequence[str]) -> None:
        _, offsets, text = pa.array(ids, pa.large_string()).buffers()
        ends = np.frombuffer(offsets, np.int64)[1 : len(ids) + 1] + len(self._text.values)
        self._text.extend(np.frombuffer(text, np.uint8))
        self._offsets.extend(ends)
        # Few IDs are the ledger's own, so one search of all the text usually settles it.
        any_system = SYSTEM_PREFIX.encode() in text.to_pybytes()
        system = list(map(is_system, ids)) if any_system else np.zeros(len(ids))
        self._system.extend(np.asarray(system, np.bool_))
        self.index.update(zip(ids, range(len(self), len(self) + len(ids)), strict=True))
        self.ids.extend(ids)

    def keep_first(self, count: int) -> None:
        """Take back accounts that were opened on trial, which no reader knows of."""
        for account_id in self.ids[count:]:
            del self.index[account_id]
        del self.ids[count:]
        self._system.keep_first(count)
        self._offsets.keep_first(count + 1)
        self._text.keep_first(self._offsets.values.item(count))

    def are_system(self, accounts: Index) -> Mask:
        found: Mask = self._system.values[accounts]
        return found

    def as_arrow(self) -> pa.LargeStringArray:
        # Offsets are read first and written last, so they never point past the text.
        offsets = self._offsets.values
        buffers = pa.py_buffer(offsets), pa.py_buffer(self._text.buffer)
        return pa.LargeStringArray.from_buffers(len(offsets) - 1, *buffers)
