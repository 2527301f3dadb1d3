"""Streams of records. Each reads Redis at its own pace, so a slow one holds up nobody."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from posfee_engine.engine import Engine
from posfee_engine.ledger.draft import not_found
from posfee_engine.ledger.entries import ROUNDS, TRADES
from posfee_engine.ledger.errors import DataLoss, OutOfRange, PosfeeError
from posfee_engine.records.blocks import Block, blocks_of
from posfee_engine.store.chunks import MissingChunk
from posfee_engine.store.consumers import records_archived
from posfee_engine.store.format import Head, Stored
from posfee_engine.store.journal import Journal

_IDLE_SECONDS = 0.5


@dataclass(frozen=True)
class Query:
    after_sequence: int = 0
    after_entry_hash: str = ""
    round_id: str = ""
    account_id: str = ""
    instrument_id: str = ""


def read_records(
    engine: Engine, query: Query, keep_following: Callable[[], bool] = bool
) -> Iterator[Block]:
    """The matching records so far, and then new ones for as long as `keep_following` says."""
    head, after = engine.sync(), query.after_sequence
    _check_resume_point(engine.journal, query, head)
    link = ""
    while True:
        start, stop = _narrowed_to_round(engine.journal, query.round_id, after, head.sequence)
        for block in _blocks_between(engine, start, stop, link if start == after else ""):
            if len(matching := _filtered(block, query)):
                yield matching
        after, link = head
        while head.sequence == after:
            if not keep_following():
                return
            with engine.replica.changed:
                if engine.replica.head.sequence == after:
                    engine.replica.changed.wait(_IDLE_SECONDS)
            head = engine.sync()


def read_trade(engine: Engine, trade_id: str) -> Iterator[Block]:
    """A trade's executions and fees."""
    (sequence,) = engine.journal.receipts.sequences_of(TRADES, [trade_id])
    engine.sync()
    if sequence is None:
        raise not_found("trade", trade_id, "trade_id")
    stored = _entry_holding(engine.journal, sequence)
    if stored is None:
        raise _gone(engine.journal, sequence)
    for block in _blocks_between(engine, stored.header.first_sequence - 1, stored.head.sequence):
        rows = [row for row, each in enumerate(block.table.text("trade_id")) if each == trade_id]
        if rows:
            yield block.take(np.array(rows))


def _blocks_between(engine: Engine, after: int, through: int, link: str = "") -> Iterator[Block]:
    """`link`, if known, is the hash of the entry that ends at `after`."""
    journal = engine.journal
    try:
        for stored in journal.entries(after, through):
            if stored.header.first_sequence > after + 1:
                break
            if link and stored.header.previous != link:
                message = f"the journal changed under this stream after sequence {after}"
                raise DataLoss("JOURNAL_DIVERGED", message, sequence=after)
            link = stored.hash
            for block in blocks_of(stored, journal.fetch, engine.replica.ledger, after):
                after = int(block.sequences[-1])
                yield block
    except MissingChunk:
        pass
    if after < through:
        engine.replica.stored_head()
        raise _gone(journal, after + 1)


def _gone(journal: Journal, sequence: int) -> PosfeeError:
    through, location = journal.archived()
    if sequence > through:
        return DataLoss("STORE_DAMAGED", f"record {sequence} is missing from Redis")
    return records_archived(through, location)


def _entry_holding(journal: Journal, sequence: int) -> Stored | None:
    return next(journal.entries(sequence - 1, sequence), None)


def _check_resume_point(journal: Journal, query: Query, head: Head) -> None:
    after, expected = query.after_sequence, query.after_entry_hash
    if expected and after:
        if holding := _entry_holding(journal, after):
            found = holding.hash
        elif following := _entry_holding(journal, after + 1):
            found = following.header.previous
        elif after < head.sequence:
            raise _gone(journal, after + 1)
        else:
            found = head.hash if after == head.sequence else ""
        if found != expected:
            message = f"after_entry_hash: the journal does not hold that entry at sequence {after}"
            raise DataLoss("JOURNAL_DIVERGED", message, sequence=after, head_sequence=head.sequence)
    if after > head.sequence:
        message = f"after_sequence: {after} is past the journal's last record, {head.sequence}"
        raise OutOfRange("SEQUENCE_AHEAD_OF_JOURNAL", message, head_sequence=head.sequence)


def _narrowed_to_round(
    journal: Journal, round_id: str, after: int, through: int
) -> tuple[int, int]:
    if not round_id:
        return after, through
    receipt = journal.receipts.get(ROUNDS, round_id)
    if receipt is None:
        return through, through
    return max(after, receipt.first_sequence - 1), min(through, receipt.last_sequence)


def _filtered(block: Block, query: Query) -> Block:
    ledger = block.ledger
    wanted: dict[str, int | None] = {}
    if query.account_id:
        wanted["account"] = ledger.accounts.index.get(query.account_id)
    if query.instrument_id:
        instrument = ledger.instruments.get(query.instrument_id)
        known = instrument and "instrument_id" in block.kind.fields
        wanted["instrument_id"] = instrument.index if instrument and known else None
    for column, index in wanted.items():
        matches = [] if index is None else block.table[column].array == index
        block = block.take(np.flatnonzero(matches))
    return block
