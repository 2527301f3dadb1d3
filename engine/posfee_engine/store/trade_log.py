"""The trade log: the trade IDs that are in use, in little room.

A field of a Redis hash takes about 70 bytes. So each entry's trade IDs are instead compressed into
one item of a stream, which outlives the entry itself. A gateway finds an ID by an index in its own
memory, from the ID's hash to the item. A match there is only a hint, and the item settles it.
"""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import chain
from typing import TypeAlias

import msgspec
import numpy as np

from posfee_engine.ledger.errors import DataLoss
from posfee_engine.ledger.ints import Array
from posfee_engine.ledger.sorted_index import SortedIndex
from posfee_engine.store.connection import Connection
from posfee_engine.store.format import Header, digest
from posfee_engine.store.keys import Keys
from posfee_engine.store.locks import FailFastLock
from posfee_engine.store.packing import compress, expand
from posfee_engine.store.scripts import Script

Item: TypeAlias = tuple[bytes, dict[bytes, bytes]]
# An entry's last sequence, and its trade IDs.
Used: TypeAlias = tuple[int, Sequence[str]]

# An item may hold one ID or 100,000, so a page grows only while it stays small.
_FIRST_PAGE, _LARGEST_PAGE, _SMALL_PAGE_BYTES = 4, 1_024, 1 << 18
_FEW_IDS = 32

# The head is read with the page, so that a page from a server that is behind shows as such.
_PAGE = Script("""#!lua flags=no-writes
local items = redis.call('XRANGE', KEYS[2], ARGV[1], '+', 'COUNT', ARGV[2])
return {redis.call('HGET', KEYS[1], 'sequence') or '0', items}
""")

# Answers whether more may be due, and the least ID that an item can still have.
_FORGET = Script("""#!lua flags=allow-oom
local swept, last = tonumber(redis.call('HGET', KEYS[1], 'swept') or '0'), false
local bytes, more = 0, 1
for _ = 1, 1000 do
  local item = redis.call('XRANGE', KEYS[2], last and '(' .. last or '-', '+', 'COUNT', 1)[1]
  if not item or tonumber(item[1]:match('%d+')) > swept
      or tonumber(item[2][2]) > tonumber(ARGV[1]) then
    more = 0
    break
  end
  last, bytes = item[1], bytes + #item[2][4]
  if bytes > 4000000 then break end
end
if last then redis.call('XTRIM', KEYS[2], 'MINID', last:match('%d+') .. '-1') end
local first = redis.call('XRANGE', KEYS[2], '-', '+', 'COUNT', 1)[1]
return {more, first and first[1] or (swept + 1) .. '-0'}
""")


def pack_ids(ids: Sequence[str]) -> bytes:
    return compress(msgspec.msgpack.encode(ids))


class TradeLog:
    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection, self._keys = connection, keys
        self._index = SortedIndex()
        # The index has every item up to this sequence.
        self._covered = 0
        # Where the log began when the index last let go of forgotten items.
        self._first_kept = 0
        self._changing, self._reading = threading.Lock(), FailFastLock()

    def find(self, ids: list[str], through: int | None = None) -> dict[str, int]:
        """Those of the IDs that are in use, at least up to a sequence, with their entries' last."""
        if through is None or through > self._covered:
            self.catch_up()
        suspects: dict[int, list[str]] = defaultdict(list)
        for row, sequence in self._hints(ids):
            suspects[sequence].append(ids[row])
        found: dict[str, int] = {}
        for sequence in sorted(suspects):
            if data := self._item_at(sequence):
                used = set(_unpack_ids(data, sequence))
                found |= {each: sequence for each in suspects[sequence] if each in used}
        return found

    def note(self, after: int, entries: list[Used]) -> None:
        """Index the IDs of all the entries that follow a sequence, if the index ends there."""
        with self._changing:
            if self._covered != after:
                return
            ids = list(chain.from_iterable([names for _, names in entries]))
            if len(ids) <= _FEW_IDS:
                for sequence, names in entries:
                    for each in names:
                        self._index.add_one(hash(each) >> 1, sequence)
            else:
                sequences = np.array([sequence for sequence, _ in entries], np.int64)
                counts = [len(names) for _, names in entries]
                self._index.add(_hashes(ids), sequences.repeat(counts))
            self._covered = entries[-1][0]

    def catch_up(self) -> None:
        keys, size = [self._keys.head, self._keys.trade_log], _FIRST_PAGE
        while True:
            with self._reading.held():
                after = self._covered
                head, items = _PAGE.run(self._connection, keys, [f"{after + 1}-0", size])
                packed = [(_sequence_of(item_id), fields[-1]) for item_id, fields in items]
                entries: list[Used] = [(at, _unpack_ids(data, at)) for at, data in packed]
                if len(items) < size:
                    self.note(after, [*entries, (max(after, int(head)), [])])
                    if self._covered >= int(head):
                        return
                else:
                    self.note(after, entries)
            size = _next_page_size(size, sum(len(data) for _, data in packed))

    def forget_before(self, time: datetime) -> None:
        """Drop the IDs of the entries that have left Redis and are older than this."""
        keys, more = [self._keys.archive, self._keys.trade_log], True
        while more:
            more, first = _FORGET.run(self._connection, keys, [int(time.timestamp()) - 1])
        # A pass over the index is worth it only once a good share of it may have gone.
        first_kept = _sequence_of(first)
        if 8 * (first_kept - self._first_kept) > self._covered - self._first_kept:
            with self._changing:
                self._index.drop_values_below(first_kept)
                self._first_kept = first_kept

    def pages(self, after: int = 0, *, through: int) -> Iterator[list[Item]]:
        """The items as they are stored, for a backup or an audit."""
        size = _FIRST_PAGE
        while after < through:
            with self._connection.use() as redis:
                items = redis.xrange(self._keys.trade_log, f"{after + 1}-0", f"{through}-0", size)
            if not items:
                return
            yield items
            after = _sequence_of(items[-1][0])
            size = _next_page_size(size, sum(len(item.get(b"ids", b"")) for _, item in items))

    def sequences(self, after: int, through: int) -> Iterator[int]:
        for items in self.pages(after, through=through):
            yield from (_sequence_of(item_id) for item_id, _ in items)

    def problem_with(self, header: Header) -> str:
        """What is wrong with the item of an entry that is still in Redis, or ""."""
        for table in header.keys:
            if table.sha256:
                data = self._item_at(header.last_sequence)
                if not data or digest(data) != table.sha256:
                    return f"has {'other' if data else 'no'} trade IDs in {self._keys.trade_log}"
        return ""

    def _hints(self, ids: list[str]) -> Iterator[tuple[int, int]]:
        """Each row whose ID has the hash of one that was used, and where."""
        if len(ids) <= _FEW_IDS:
            for row, each in enumerate(ids):
                key = hash(each) >> 1
                yield from ((row, at) for at in self._index.between(key, key + 1))
            return
        keys = _hashes(ids)
        order = keys.argsort()
        sequences, places = self._index.all_between(keys[order], keys[order] + 1)
        yield from zip(order[places].tolist(), sequences.tolist(), strict=True)

    def _item_at(self, sequence: int) -> bytes | None:
        with self._connection.use() as redis:
            found = redis.xrange(self._keys.trade_log, f"{sequence}-0", f"{sequence}-0")
        return found[0][1].get(b"ids") if found else None


def _hashes(ids: Sequence[str]) -> Array:
    """Python's hash has a random key for each process, so nobody can choose IDs that collide."""
    return np.fromiter(map(hash, ids), np.int64, len(ids)) >> 1


def _unpack_ids(data: bytes, sequence: int) -> list[str]:
    try:
        return msgspec.msgpack.decode(expand(data), type=list[str])
    except (ValueError, msgspec.MsgspecError):
        message = f"the trade IDs of the entry that ends at sequence {sequence} cannot be read"
        raise DataLoss("STORE_DAMAGED", message, sequence=sequence) from None


def _sequence_of(item_id: bytes) -> int:
    return int(item_id.partition(b"-")[0])


def _next_page_size(size: int, page_bytes: int) -> int:
    return min(4 * size, _LARGEST_PAGE) if page_bytes < _SMALL_PAGE_BYTES else max(1, size // 2)
