"""An account's records, newest first, with the balance that each left.

Balances are worked back from today's, so a page needs no record that is older than its own.
"""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from posfee_engine.ledger.errors import OutOfRange
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.records import NONE
from posfee_engine.records.blocks import Block
from posfee_engine.records.spans import Span, last_before
from posfee_engine.reports.history import History


@dataclass(frozen=True)
class StatementQuery:
    account_id: str
    asset: Asset | None
    # From the first, up to but not including the second.
    since: datetime | None
    until: datetime | None


class Place(NamedTuple):
    """A sequence, and the account's balances after it, by asset index."""

    sequence: int
    balances: dict[int, int]


class Lines(NamedTuple):
    """Records, newest first, and the balance that each left."""

    block: Block
    balances: list[int]


def statement_page(
    history: History, query: StatementQuery, start: Place | None, count: int
) -> tuple[list[Lines], Place | None]:
    """So many lines, and where the next page starts if there is one."""
    through, known = start or _today(history, query.account_id)
    balances, page = Counter(known), list[Lines]()
    span = Span(0, through)
    if query.since:
        span = Span(last_before(history.engine.journal, query.since, span, if_unknown=0), through)
    try:
        for block in history.newest_first(query.account_id, span):
            if query.since and block.origin.time < query.since:
                break
            block = _shown(block, query.asset)
            if query.until and block.origin.time >= query.until:
                _work_back(block, balances)
            elif len(block):
                taken = block.take(np.arange(min(count, len(block))))
                if count:
                    page.append(Lines(taken, _work_back(taken, balances)))
                if len(block) > count:
                    return page, Place(int(block.sequences[count]), dict(balances))
                count -= len(block)
    except OutOfRange:
        if not page:
            raise
        # The request for the next page is the one that fails, so these lines are not lost.
        return page, Place(int(page[-1].block.sequences[-1]) - 1, dict(balances))
    return page, None


def _today(history: History, account_id: str) -> Place:
    with history.engine.reading() as (ledger, head):
        account = ledger.accounts.index[account_id]
        held = {index: each.get(account) for index, each in ledger.balances.items()}
    return Place(head.sequence, {index: units for index, units in held.items() if units})


def _shown(block: Block, asset: Asset | None) -> Block:
    """Newest first. A record with no asset, such as a setting, is no line of a statement."""
    assets = block.table["asset"].array
    return block.take(np.flatnonzero(assets == asset.index if asset else assets != NONE)[::-1])


def _work_back(block: Block, balances: Counter[int]) -> list[int]:
    """Take the records' changes off the balances, and return the balance that each had left."""
    left = []
    for asset, change in block.completed().rows("asset", "balance_change") if len(block) else ():
        left.append(balances[asset])
        balances[asset] -= change
    return left
