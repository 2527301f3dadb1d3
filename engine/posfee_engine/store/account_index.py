"""The stored pages of the index that says where each account's records are.

A page covers a run of whole entries, cut into pieces: a small entry, or one chunk of a large one.
It lists each account with each piece that names it. Accounts are spread over buckets, so a look-up
reads one small bucket of each page. All of it can be made again from the journal.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from posfee_engine.ledger.ints import Array
from posfee_engine.store.format import Head
from posfee_engine.store.journal import Journal
from posfee_engine.store.scripts import Script

_PAIRS_PER_BUCKET = 1_024

# Gateways race to add the next page, and the first wins. A page's items are LAST_SEQUENCE-0, where
# its pieces start, and LAST_SEQUENCE-N for bucket N - 1.
_ADD = Script("""#!lua
local newest = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
local last, after = ARGV[1], ARGV[2]
if newest and tonumber(string.match(newest[1], '%d+')) > tonumber(after) then return end
redis.call('XADD', KEYS[1], last .. '-0', 'after', after, 'hash', ARGV[3], 'buckets', #ARGV - 4)
for i = 4, #ARGV do redis.call('XADD', KEYS[2], last .. '-' .. (i - 4), 'data', ARGV[i]) end
""")


class Page(NamedTuple):
    after: int
    head: Head
    buckets: int


class StoredPages:
    def __init__(self, journal: Journal) -> None:
        self._connection = journal.connection
        self._pages = journal.keys.named("account_index:pages")
        self._items = journal.keys.named("account_index")

    def newest(self) -> Page | None:
        with self._connection.use() as redis:
            found = redis.xrevrange(self._pages, count=1)
        return _page(*found[0]) if found else None

    def starting_from(self, after: int, count: int) -> list[Page]:
        """The first pages that end after that sequence."""
        with self._connection.use() as redis:
            return [_page(*each) for each in redis.xrange(self._pages, after + 1, "+", count)]

    def ending_by(self, through: int, count: int) -> list[Page]:
        """The last pages that end at that sequence or before, oldest first."""
        with self._connection.use() as redis:
            found = redis.xrevrange(self._pages, through, "-", count)
        return [_page(*each) for each in reversed(found)]

    def add(self, head: Head, edges: Array, accounts: Array, pieces: Array) -> None:
        """Piece i lies between edges i and i + 1. Each account is named in the piece beside it."""
        buckets = len(accounts) // _PAIRS_PER_BUCKET + 1
        rows, own_buckets = np.divmod(accounts, buckets)
        # One number for a pair, which sorts by bucket, then account, then piece.
        per_bucket = (int(rows.max(initial=0)) + 1) * len(edges)
        pairs = np.sort(own_buckets * per_bucket + rows * len(edges) + pieces)
        cuts = np.searchsorted(pairs, np.arange(1, buckets) * per_bucket)
        items = [_packed(edges), *map(_packed, np.split(pairs % per_bucket, cuts))]
        arguments: list[str | bytes | int] = [head.sequence, int(edges[0]), head.hash, *items]
        _ADD.run(self._connection, [self._pages, self._items], arguments)

    def look_up(self, pages: Sequence[Page], account: int) -> list[tuple[Array, Array] | None]:
        """For each page, the edges of the pieces that name the account. None if it has gone."""
        wanted = [(page, item) for page in pages for item in (0, 1 + account % page.buckets)]
        with self._connection.use() as redis, redis.pipeline(transaction=False) as pipeline:
            for page, item in wanted:
                item_id = f"{page.head.sequence}-{item}"
                pipeline.xrange(self._items, item_id, item_id)
            found = pipeline.execute()
        results: list[tuple[Array, Array] | None] = []
        for page, edge_item, bucket_item in zip(pages, found[::2], found[1::2], strict=True):
            if not (edge_item and bucket_item):
                results.append(None)
                continue
            edges, pairs = (_unpacked(each[0][1][b"data"]) for each in (edge_item, bucket_item))
            lowest = account // page.buckets * len(edges)
            start, stop = pairs.searchsorted([lowest, lowest + len(edges)])
            pieces = pairs[start:stop] - lowest
            results.append((edges[pieces], edges[pieces + 1]))
        return results

    def drop_through(self, sequence: int) -> None:
        with self._connection.use() as redis:
            for key in (self._pages, self._items):
                redis.xtrim(key, minid=sequence + 1, approximate=False)

    def drop_all(self) -> None:
        with self._connection.use() as redis:
            redis.unlink(self._pages, self._items)


def _page(item_id: bytes, fields: dict[bytes, bytes]) -> Page:
    head = Head(int(item_id.partition(b"-")[0]), fields[b"hash"].decode())
    return Page(int(fields[b"after"]), head, int(fields[b"buckets"]))


def _packed(rising: Array) -> bytes:
    """A width in bytes, the first number in eight bytes, and each later step in that width."""
    steps = rising[1:] - rising[:-1]
    width = np.min_scalar_type(steps.max(initial=0)).itemsize
    return (
        bytes([width]) + rising[:1].astype("<i8").tobytes() + steps.astype(f"<u{width}").tobytes()
    )


def _unpacked(data: bytes) -> Array:
    first, steps = np.frombuffer(data[1:9], "<i8"), np.frombuffer(data[9:], f"<u{data[0]}")
    return np.concatenate([first, steps.astype(np.int64)]).cumsum()
