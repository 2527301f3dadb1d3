"""Streams of records. Each reads Redis at its own pace, so a slow one holds up nobody."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from posfee_engine.engine import Engine
from posfee_engine.ledger.draft import not_found
from posfee_engine.ledger.entries import ROUNDS, TRADES
from posfee_engine.ledger.errors import DataLoss, OutOfRange
from posfee_engine.records.account_index import AccountIndex
from posfee_engine.records.blocks import Block
from posfee_engine.records.spans import Span, blocks_between, entry_holding, gone, last_before
from posfee_engine.rules.catalog import RECORD_KINDS
from posfee_engine.store.format import Head
from posfee_engine.store.journal import Journal

_IDLE_SECONDS = 0.5
_TRADE_KINDS = [name for name, kind in RECORD_KINDS.items() if "trade_id" in kind.fields]
# Programs find these by their place in a trade's records, so other kinds come after them.
_LEADING_TRADE_KINDS = ("execution", "trade_fee")


@dataclass(frozen=True)
class Query:
    after_sequence: int = 0
    after_entry_hash: str = ""
    round_id: str = ""
    account_id: str = ""
    instrument_id: str = ""
    # From the first, up to but not including the second.
    since: datetime | None = None
    until: datetime | None = None
    # Empty for every kind.
    kinds: frozenset[str] = frozenset()


def read_records(
    engine: Engine,
    query: Query,
    keep_following: Callable[[], bool] = bool,
    index: AccountIndex | None = None,
) -> Iterator[Block]:
    """The matching records so far, and then new ones for as long as `keep_following` says.

    Following also ends once the ledger has a record from `until` or later.
    """
    head, after, journal = engine.sync(), query.after_sequence, engine.journal
    _check_resume_point(journal, query, head)
    link = ""
    while True:
        start, stop = _narrowed_to_round(journal, query.round_id, after, head.sequence)
        if query.since:
            start = last_before(journal, query.since, Span(start, stop), if_unknown=start)
        if query.until:
            stop = last_before(journal, query.until, Span(start, stop), if_unknown=stop)
        spans = iter([Span(start, stop)])
        if index and query.account_id and not link:
            # The index may outlast the records for a moment, and the answer must not depend on it.
            if start < min(stop, journal.archived()[0]):
                raise gone(journal, start + 1)
            spans = index.spans(query.account_id, Span(start, stop))
        for span in spans:
            known_link = link if span.after == after else ""
            for block in blocks_between(engine, span, query.kinds, known_link):
                if len(matching := _filtered(block, query)):
                    yield matching
        after, link = head
        if query.until and last_before(journal, query.until, _last(head), after) < after:
            return
        while head.sequence == after:
            if not keep_following():
                return
            with engine.replica.changed:
                if engine.replica.head.sequence == after:
                    engine.replica.changed.wait(_IDLE_SECONDS)
            head = engine.sync()


def read_trade(engine: Engine, trade_id: str) -> list[Block]:
    """A trade's executions and fees, and then whatever else names it."""
    (sequence,) = engine.journal.receipts.sequences_of(TRADES, [trade_id])
    engine.sync()
    if sequence is None:
        raise not_found("trade", trade_id, "trade_id")
    stored = entry_holding(engine.journal, sequence)
    if stored is None:
        raise gone(engine.journal, sequence)
    found = []
    span = Span(stored.header.first_sequence - 1, stored.head.sequence)
    for block in blocks_between(engine, span, _TRADE_KINDS):
        rows = [row for row, each in enumerate(block.table.text("trade_id")) if each == trade_id]
        if rows:
            found.append(block.take(np.array(rows)))
    return sorted(found, key=lambda block: block.kind.name not in _LEADING_TRADE_KINDS)


def _last(head: Head) -> Span:
    return Span(max(0, head.sequence - 1), head.sequence)


def _check_resume_point(journal: Journal, query: Query, head: Head) -> None:
    after, expected = query.after_sequence, query.after_entry_hash
    if expected and after:
        if holding := entry_holding(journal, after):
            found = holding.hash
        elif following := entry_holding(journal, after + 1):
            found = following.header.previous
        elif after < head.sequence:
            raise gone(journal, after + 1)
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
