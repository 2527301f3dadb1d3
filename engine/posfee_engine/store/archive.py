"""Redis's side of archiving: the marker of what is in files, and freeing it.

The marker and the BASE snapshot move in one step, which also checks every consumer. From then on
the entries behind the marker are spare, and any gateway sweeps them away a page at a time. A kill
between pages leaves only more to sweep.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime

import msgspec
from msgspec import Struct

from posfee_engine.ledger.entries import TRADES
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.store import snapshots
from posfee_engine.store.chunks import MissingChunk
from posfee_engine.store.format import Head, Stored, StoredTable, read_table
from posfee_engine.store.journal import Journal
from posfee_engine.store.pinned_chunks import drop_abandoned
from posfee_engine.store.scripts import Script

# These keep each script short.
_PAGE_ENTRIES, _PAGE_CHUNKS, _PAGE_IDS, _IDS_PER_ITEM = 256, 1_000, 20_000, 2_000

_SWEEP = Script("""#!lua flags=allow-oom
local archive, journal, holds, archived_ids = unpack(KEYS, 1, 4)
local swept, manifest, through, time = unpack(ARGV, 1, 4)
if redis.call('ZCOUNT', holds, redis.call('TIME')[1], '+inf') > 0 then return 'held' end
if (redis.call('HGET', archive, 'swept') or '0') ~= swept then return 'stale' end
if redis.call('HGET', archive, 'manifest') ~= manifest then return 'stale' end

for i = 5, #ARGV, 2 do
  redis.call('XADD', archived_ids, time .. '-*',
    'namespace', ARGV[i], 'sequence', through, 'ids', ARGV[i + 1])
end
redis.call('XTRIM', journal, 'MINID', through .. '-1')
for i = 5, #KEYS do redis.call('UNLINK', KEYS[i]) end
redis.call('HSET', archive, 'swept', through)
return 'done'
""")

# An ID with a later sequence has been forgotten once already, and used anew.
_FORGET = Script("""#!lua flags=allow-oom
local item = redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[1])[1]
if not item then return end
for _, id in ipairs(cjson.decode(item[2][6])) do
  local sequence = redis.call('HGET', KEYS[2], id)
  if sequence and tonumber(sequence) <= tonumber(item[2][4]) then
    redis.call('HDEL', KEYS[2], id)
  end
end
redis.call('XDEL', KEYS[1], ARGV[1])
""")


class Marker(Struct, frozen=True):
    # The last entry that is in files.
    sequence: int = 0
    hash: str = ""
    # The ledger's folder, its newest segment's first sequence, and that segment's digest.
    location: str = ""
    segment: int = 0
    manifest: str = ""
    time: datetime | None = None
    # The last sequence that Redis has freed.
    swept: int = 0

    @property
    def head(self) -> Head:
        return Head(self.sequence, self.hash)

    @staticmethod
    def of(fields: Mapping[bytes, bytes]) -> "Marker":
        texts = {name.decode(): value.decode() for name, value in fields.items()}
        return msgspec.convert(texts, Marker, strict=False)


def marker_of(journal: Journal) -> Marker:
    with journal.connection.use() as redis:
        return Marker.of(redis.hgetall(journal.keys.archive))


def advance(journal: Journal, old: Marker, new: Marker, ledger: Ledger) -> bool:
    """`ledger` is the state at the new marker. False if a consumer or a gateway came between."""
    assert new.time
    fields = "location", new.location, "segment", new.segment, "manifest", new.manifest
    return snapshots.save(
        journal,
        snapshots.BASE,
        ledger.as_effects(),
        new.head,
        ledger.time,
        old_manifest=old.manifest,
        marker_fields=(*fields, "time", new.time.isoformat()),
    )


def sweep(journal: Journal) -> None:
    """Free the entries behind the marker, unless a hold keeps them."""
    drop_abandoned(journal)
    while (marker := marker_of(journal)).swept < marker.sequence:
        try:
            if _sweep_page(journal, marker) == b"held":
                return
        except MissingChunk:
            if marker == marker_of(journal):
                raise
        snapshots.drop_outdated(journal, marker.sequence)


def forget_ids_before(journal: Journal, time: datetime) -> None:
    """Drop the trade IDs of swept entries of format 1 that are older than this."""
    keys, cutoff = journal.keys, int(time.timestamp()) - 1
    while True:
        with journal.connection.use() as redis:
            due = redis.xrange(keys.archived_ids, "-", max(cutoff, 0), 16)
        if not due:
            return
        for item_id, fields in due:
            namespace = keys.named(fields[b"namespace"].decode())
            _FORGET.run(journal.connection, [keys.archived_ids, namespace], [item_id])


def _sweep_page(journal: Journal, marker: Marker) -> object:
    keys, page = journal.keys, list(_page(journal, marker))
    ids: dict[str, list[str]] = defaultdict(list)
    for stored in page:
        for names in stored.header.keys:
            if _is_in_trade_hash(names):
                for table in read_table(names, journal.fetch):
                    ids[names.name] += table.text("id")
    items = [
        part
        for namespace, names in ids.items()
        for start in range(0, len(names), _IDS_PER_ITEM)
        for part in (namespace, msgspec.json.encode(names[start : start + _IDS_PER_ITEM]))
    ]
    chunk_keys = [keys.chunk(chunk.name) for stored in page for chunk in stored.header.chunks]
    through = page[-1].header.last_sequence if page else marker.sequence
    time = int(page[-1].header.origin.time.timestamp()) if page else 0
    return _SWEEP.run(
        journal.connection,
        [keys.archive, keys.journal, keys.holds, keys.archived_ids, *chunk_keys],
        [marker.swept, marker.manifest, through, time, *items],
    )


def _page(journal: Journal, marker: Marker) -> Iterator[Stored]:
    chunks = ids = 0
    for count, stored in enumerate(journal.entries(marker.swept, marker.sequence), 1):
        yield stored
        chunks += len(stored.header.chunks)
        ids += sum(table.rows for table in stored.header.keys if _is_in_trade_hash(table))
        if count >= _PAGE_ENTRIES or chunks >= _PAGE_CHUNKS or ids >= _PAGE_IDS:
            return


def _is_in_trade_hash(ids: StoredTable) -> bool:
    """As format 1 kept trade IDs. The trade log forgets its own, and other IDs stay for good."""
    return ids.name == TRADES and not ids.sha256
