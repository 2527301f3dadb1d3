"""Spans of the journal: finding them by time, and reading them with nothing left out."""

from collections.abc import Collection, Iterator
from datetime import datetime
from typing import NamedTuple

from posfee_engine.engine import Engine
from posfee_engine.ledger.errors import DataLoss, PosfeeError
from posfee_engine.records.blocks import Block, blocks_of
from posfee_engine.store import snapshots
from posfee_engine.store.chunks import MissingChunk
from posfee_engine.store.consumers import records_archived
from posfee_engine.store.format import Head, Stored
from posfee_engine.store.journal import Journal


class Span(NamedTuple):
    """The records after one sequence, up to and including another."""

    after: int
    through: int


def blocks_between(
    engine: Engine, span: Span, kinds: Collection[str] = (), link: str = ""
) -> Iterator[Block]:
    """`link`, if known, is the hash of the entry that ends where the span starts."""
    journal, (after, through) = engine.journal, span
    try:
        for stored in journal.entries(after, through):
            if stored.header.first_sequence > after + 1:
                break
            if link and stored.header.previous != link:
                message = f"the journal changed under this stream after sequence {after}"
                raise DataLoss("JOURNAL_DIVERGED", message, sequence=after)
            ledger = engine.replica.ledger
            for block in blocks_of(stored, journal.fetch, ledger, after, through, kinds):
                after = int(block.sequences[-1])
                yield block
            after, link = stored.head
    except MissingChunk:
        pass
    if after < through:
        engine.replica.stored_head()
        raise gone(journal, after + 1)


def gone(journal: Journal, sequence: int) -> PosfeeError:
    through, location = journal.archived()
    if sequence > through:
        return DataLoss("STORE_DAMAGED", f"record {sequence} is missing from Redis")
    return records_archived(through, location)


def entry_holding(journal: Journal, sequence: int) -> Stored | None:
    return next(journal.entries(sequence - 1, sequence), None)


def may_hold(journal: Journal, head: Head) -> bool:
    """False if the journal shows that the record at that sequence is not of that entry."""
    stored = entry_holding(journal, head.sequence)
    return stored.hash == head.hash if stored else head.sequence <= journal.archived()[0]


def last_before(journal: Journal, time: datetime, span: Span, if_unknown: int) -> int:
    """Where the span's records from before that time end. Times never go back.

    `if_unknown` is the answer when only the archive could tell.
    """
    low, high = span
    while low < high:
        middle = (low + high + 1) // 2
        if stored := entry_holding(journal, middle):
            if stored.header.origin.time < time:
                low = min(high, stored.header.last_sequence)
            else:
                high = max(low, stored.header.first_sequence - 1)
            continue
        # The base snapshot has the time of the last archived record.
        base = snapshots.find(journal, snapshots.BASE)
        if not base or base.header.last_sequence < middle:
            raise gone(journal, middle)
        if base.header.origin.time >= time:
            return min(if_unknown, high)
        low = min(high, base.header.last_sequence)
    return low
