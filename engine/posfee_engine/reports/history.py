"""All of a ledger's records, in the archive and in Redis, as one history."""

from collections.abc import Collection, Iterator

import numpy as np

from posfee_engine.engine import Engine
from posfee_engine.ledger.errors import OutOfRange
from posfee_engine.maintenance.retention import Archiver
from posfee_engine.records.account_index import AccountIndex
from posfee_engine.records.blocks import Block
from posfee_engine.records.spans import Span, blocks_between

# Records are read forwards, so going back takes a window at a time. Each is longer than the last.
# Redis gives a whole chunk for any part of it, so a short window pays only in the archive.
_FIRST_WINDOW, _FIRST_ARCHIVED_WINDOW, _LONGEST_WINDOW = 1 << 16, 1 << 11, 1 << 22


class History:
    """Its readers raise RECORDS_ARCHIVED when they come to an archive that this gateway lacks."""

    def __init__(self, engine: Engine, archiver: Archiver) -> None:
        self.engine, self._archiver = engine, archiver
        self.index = AccountIndex(engine)

    def blocks(self, span: Span, kinds: Collection[str] = ()) -> Iterator[Block]:
        after, through = span
        while after < through:
            try:
                for block in blocks_between(self.engine, Span(after, through), kinds):
                    after = int(block.sequences[-1])
                    yield block
                return
            except OutOfRange:
                archived = min(through, self.engine.journal.archived()[0])
            yield from self._archiver.blocks(after, archived, kinds=kinds)
            after = archived

    def newest_first(self, account_id: str, span: Span) -> Iterator[Block]:
        """The blocks of one account's records. Within a block, they are still oldest first."""
        after, through = span
        with self.engine.replica.changed:
            account = self.engine.replica.ledger.accounts.index[account_id]
        # This goes round again if archiving overtakes it.
        while through > (archived := max(after, self.engine.journal.archived()[0])):
            try:
                in_redis = Span(archived, through)
                for part in self.index.spans(account_id, in_redis, newest_first=True):
                    for window in _windows(part, _FIRST_WINDOW):
                        blocks = blocks_between(self.engine, window)
                        own = [_of_account(block, account) for block in blocks]
                        yield from filter(len, reversed(own))
                        through = window.after
                through = archived
            except OutOfRange:
                continue
        for window in _windows(Span(after, through), _FIRST_ARCHIVED_WINDOW):
            yield from reversed(list(self._archiver.blocks(*window, account_id)))


def _of_account(block: Block, account: int) -> Block:
    return block.take(np.flatnonzero(block.table["account"].array == account))


def _windows(span: Span, length: int) -> Iterator[Span]:
    after, through = span
    while after < through:
        start = max(after, through - length)
        yield Span(start, through)
        through, length = start, min(_LONGEST_WINDOW, 4 * length)
