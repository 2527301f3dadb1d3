"""Where an account's records are, so that reading them costs nothing for the rest of the journal.

Writes do no work for it. It is made afterwards, from the journal: full pages go to Redis, and each
gateway holds the page that is still filling. Whatever no page covers is read whole, so a missing
page costs time and never a record.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from posfee_engine.engine import Engine
from posfee_engine.ledger.errors import BadSetup, Exhausted
from posfee_engine.ledger.groups import distinct
from posfee_engine.ledger.ints import Array
from posfee_engine.ledger.records import NONE
from posfee_engine.records.spans import Span, may_hold
from posfee_engine.store.account_index import Page, StoredPages
from posfee_engine.store.chunks import MissingChunk
from posfee_engine.store.format import Fetch, Head, Stored, read_chunk

# A page is full with the entry that reaches either.
PAGE_PIECES, PAGE_RECORDS = 1_024, 131_072
# A span this short is quicker to read than to look up.
SHORT_SPAN = 64
_PAGES_AT_ONCE = 64
# How long a reader spends on indexing before it reads the rest whole.
_READER_SECONDS = 2
# Neighbouring pieces are read together, up to this many records.
_JOINED_RECORDS = 2_048
# Every look-up searches each larger piece of the open page, so there must be few of them.
_SMALL_PIECE_RECORDS = 2_048


class AccountIndex:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._journal = engine, engine.journal
        self._stored = StoredPages(engine.journal)
        self._lock = threading.Lock()
        self._open = _OpenPage(0)
        self._newest_checked: Page | None = None
        self._dropped_through = 0

    def spans(self, account_id: str, span: Span, *, newest_first: bool = False) -> Iterator[Span]:
        """Parts of the span that hold all of the account's records in it."""
        if span.through - span.after <= SHORT_SPAN:
            yield span
            return
        with self._engine.replica.changed:
            account = self._engine.replica.ledger.accounts.index.get(account_id)
        if account is None:
            return
        with self._lock:
            self._advance(span.through, _READER_SECONDS)
            opened, recent = self._open.span, self._open.spans(account)
        older = Span(span.after, min(span.through, opened.after))
        newer = _joined([*recent, Span(opened.through, span.through)], span)
        if newest_first:
            yield from reversed(newer)
            for part in self._backwards(older):
                yield from reversed(self._in_pages(account, *part))
        else:
            for part in self._forwards(older):
                yield from self._in_pages(account, *part)
            yield from newer

    def keep_up(self, through: int, seconds: float) -> bool:
        """Index for about so long. True if that reached the sequence."""
        with self._lock:
            self._advance(through, seconds)
            return self._open.span.through >= through

    def drop_archived(self, through: int) -> None:
        if through > self._dropped_through:
            self._stored.drop_through(through)
            self._dropped_through = through

    def _forwards(self, span: Span) -> Iterator[tuple[Span, list[Page]]]:
        after, through = span
        while after < through:
            pages = self._stored.starting_from(after, _PAGES_AT_ONCE)
            end = min(through, pages[-1].head.sequence) if pages else through
            yield Span(after, end), [page for page in pages if page.after < end]
            after = end

    def _backwards(self, span: Span) -> Iterator[tuple[Span, list[Page]]]:
        after, through = span
        while after < through:
            last = self._stored.starting_from(through - 1, 1)
            pages = [*self._stored.ending_by(through - 1, _PAGES_AT_ONCE), *last]
            pages = [each for each in pages if each.head.sequence > after and each.after < through]
            start = max(after, pages[0].after) if pages else after
            yield Span(start, through), pages
            through = start

    def _in_pages(self, account: int, span: Span, pages: list[Page]) -> list[Span]:
        found, reached = [], span.after
        for page, edges in zip(pages, self._stored.look_up(pages, account), strict=True):
            if edges:
                found.append(Span(reached, page.after))
                found += map(Span, edges[0].tolist(), edges[1].tolist())
                reached = page.head.sequence
        return _joined([*found, Span(reached, span.through)], span)

    def _advance(self, through: int, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        # Redis may be full, or the entries may be archived meanwhile. Readers manage without.
        with suppress(Exhausted, BadSetup, MissingChunk):
            while self._open.span.through < through and time.monotonic() < deadline:
                self._skip_what_is_done()
                self._fill(through, deadline)
                if not self._open.is_full:
                    return
                self._open.store(self._stored)
                self._open = _OpenPage(self._open.span.through)

    def _skip_what_is_done(self) -> None:
        """Go on after the newest page of any gateway, or after the archive."""
        newest = self._stored.newest()
        if newest and newest != self._newest_checked and not may_hold(self._journal, newest.head):
            self._engine.replica.stored_head()
            self._stored.drop_all()
            self._open, newest = _OpenPage(0), None
        self._newest_checked = newest
        done = newest.head.sequence if newest else 0
        if (archived := self._journal.archived()[0]) > self._open.span.through:
            done = max(done, archived)
        if done > self._open.span.after:
            self._open = _OpenPage(done)

    def _fill(self, through: int, deadline: float) -> None:
        page = self._open
        for stored in self._journal.entries(page.span.through, through):
            follows = stored.header.first_sequence == page.span.through + 1
            if page.is_full or not follows or time.monotonic() > deadline:
                return
            page.add(stored, self._journal.fetch)


class _OpenPage:
    def __init__(self, after: int) -> None:
        # Piece i holds the records after edges[i], up to edges[i + 1].
        self._edges = [after]
        self._hash = ""
        # The small pieces, by account, and the accounts of the others, by piece.
        self._small: dict[int, list[int]] = defaultdict(list)
        self._large: dict[int, Array] = {}

    @property
    def span(self) -> Span:
        return Span(self._edges[0], self._edges[-1])

    @property
    def is_full(self) -> bool:
        return len(self._edges) > PAGE_PIECES or self._edges[-1] - self._edges[0] >= PAGE_RECORDS

    def add(self, stored: Stored, fetch: Fetch) -> None:
        tables = stored.header.records
        if not any(table.chunks for table in tables):
            named = {account for table in tables for account in table.inline["account"]}
            self._add_small(named, stored.header.last_sequence - self._edges[-1])
        else:
            # Fetched first, so that a failure leaves no entry half added.
            chunked = {
                chunk.name: _named(read_chunk(chunk, fetch(chunk))["account"].array)
                for table in tables
                for chunk in table.chunks
            }
            for table in tables:
                if not table.chunks:
                    self._add_small(set(table.inline["account"]), table.rows)
                for chunk in table.chunks:
                    self._add_chunk(chunked[chunk.name], chunk.rows)
        self._hash = stored.hash

    def spans(self, account: int) -> list[Span]:
        pieces = list(self._small.get(account, ()))
        for piece, accounts in self._large.items():
            if account in accounts[accounts.searchsorted(account) :][:1]:
                pieces.append(piece)
        return [Span(*self._edges[piece : piece + 2]) for piece in sorted(pieces)]

    def store(self, pages: StoredPages) -> None:
        small = [(account, piece) for account, pieces in self._small.items() for piece in pieces]
        accounts, pieces = np.array(small, np.int64).reshape(-1, 2).T
        large = np.repeat(
            list(self._large), np.array(list(map(len, self._large.values())), np.int64)
        )
        pages.add(
            Head(self._edges[-1], self._hash),
            np.array(self._edges),
            np.concatenate([accounts, *self._large.values()]),
            np.concatenate([pieces, large.astype(np.int64)]),
        )

    def _add_chunk(self, accounts: Array, rows: int) -> None:
        if rows <= _SMALL_PIECE_RECORDS:
            self._add_small(set(accounts.tolist()), rows)
        else:
            self._large[len(self._edges) - 1] = accounts
            self._edges.append(self._edges[-1] + rows)

    def _add_small(self, accounts: set[int], rows: int) -> None:
        for account in accounts - {NONE}:
            self._small[account].append(len(self._edges) - 1)
        self._edges.append(self._edges[-1] + rows)


def _named(column: Array) -> Array:
    named = column[column != NONE]
    return distinct(named, int(named.max(initial=0)) + 1)[0]


def _joined(spans: Iterable[Span], within: Span) -> list[Span]:
    """The spans, which must be in order, cut to fit and with short neighbours made one."""
    joined: list[Span] = []
    for span in spans:
        after, through = max(span.after, within.after), min(span.through, within.through)
        if after < through:
            last = joined[-1] if joined else None
            if last and last.through == after and through - last.after <= _JOINED_RECORDS:
                after = joined.pop().after
            joined.append(Span(after, through))
    return joined
