"""Whom a write leaves below zero, for the writes that check no margin."""

from typing import Any

import numpy as np

from posfee_engine.ledger.accounts import FOUNDING_ACCOUNTS
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.limits import MAX_NAMED_ACCOUNTS


class Overdrafts:
    """The accounts that lose money in a draft and end below zero, but for the fund and rounding."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._accounts: Array = np.zeros(0, np.int64)

    def check(self, asset: Asset, holders: Array, posted: Ints, other_id: str) -> None:
        """Call it once the asset is done. `posted` is all that `post_many` gave the holders."""
        draft, ledger = self._draft, self._draft.ledger
        if len(holders):
            closing = draft.balances(asset, holders) + posted
            below = np.flatnonzero(closing.negative)
            opening = ledger.balances[asset.index].take(holders[below])
            self._add(holders[below[(closing[below] - opening).negative]])
        if other_id:
            balance = draft.closing_balance(other_id, asset)
            if balance < min(0, ledger.balance(other_id, asset)):
                self._add(np.array([draft.account_index(other_id)]))

    def _add(self, accounts: Array) -> None:
        self._accounts = np.union1d(self._accounts, accounts[accounts >= len(FOUNDING_ACCOUNTS)])

    def summary(self) -> dict[str, Any]:
        ids, named = self._draft.ledger.accounts.ids, self._accounts[:MAX_NAMED_ACCOUNTS]
        return {
            "negative_accounts": len(self._accounts),
            "negative_account_ids": [ids[index] for index in named.tolist()],
        }
