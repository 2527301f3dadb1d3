"""Snapshots: the whole ledger at one head, so that a restart need not replay history.

There are two slots. LATEST is renewed as the journal grows. BASE is the state just before the
oldest entry in Redis, once older ones have been archived; an audit replays from it.
"""

from collections.abc import Sequence
from datetime import datetime

from posfee_engine.ledger.entries import Effects, Origin
from posfee_engine.ledger.errors import Exhausted
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.store import format
from posfee_engine.store.chunks import MissingChunk, Staging
from posfee_engine.store.format import FORMAT, Head, Header, Stored
from posfee_engine.store.holds import held
from posfee_engine.store.journal import Journal
from posfee_engine.store.pinned_chunks import PinnedStaging, list_key
from posfee_engine.store.scripts import Script

LATEST, BASE = "latest", "base"

# Fills a slot. It may run in a full Redis, since it frees more than it takes. BASE moves in one
# step with the archive's marker, and only if no consumer still needs what that would pass.
_REPLACE = Script("""#!lua flags=allow-oom
local snapshots, journal, holds, archive, consumers, pinned = unpack(KEYS, 1, 6)
local slot, old_hash, hash, header, sequence, entry_hash = unpack(ARGV, 1, 6)
local last_new_chunk, old_manifest, id = 6 + tonumber(ARGV[7]), ARGV[8], sequence .. '-0'

if redis.call('ZCOUNT', holds, redis.call('TIME')[1], '+inf') > 0 then return 'held' end
if (redis.call('HGET', snapshots, slot .. ':hash') or '') ~= old_hash then return 'stale' end
local entry = redis.call('XRANGE', journal, id, id)[1]
if not entry or entry[2][2] ~= entry_hash then return 'stale' end
for i = 7, last_new_chunk do
  if redis.call('EXISTS', KEYS[i]) == 0 then return 'expired' end
end
if slot == 'base' then
  if (redis.call('HGET', archive, 'manifest') or '') ~= old_manifest then return 'stale' end
  for _, consumer in ipairs(redis.call('HVALS', consumers)) do
    if cjson.decode(consumer).sequence < tonumber(sequence) then return 'stale' end
  end
end

redis.call('HSET', snapshots, slot, header, slot .. ':hash', hash)
for i = 7, last_new_chunk do
  redis.call('PERSIST', KEYS[i])
  redis.call('ZREM', pinned, KEYS[i])
end
for i = last_new_chunk + 1, #KEYS do redis.call('UNLINK', KEYS[i]) end
if slot == 'base' then
  redis.call('HSET', archive, 'sequence', sequence, 'hash', entry_hash, unpack(ARGV, 9))
end
return 'done'
""")

_DROP = Script("""#!lua flags=allow-oom
local snapshots, holds, slot = KEYS[1], KEYS[2], ARGV[1]
if redis.call('ZCOUNT', holds, redis.call('TIME')[1], '+inf') > 0 then return 'held' end
if redis.call('HGET', snapshots, slot .. ':hash') ~= ARGV[2] then return 'stale' end
redis.call('HDEL', snapshots, slot, slot .. ':hash')
for i = 3, #KEYS do redis.call('UNLINK', KEYS[i]) end
return 'done'
""")


def head_of(snapshot: Stored) -> Head:
    return Head(snapshot.header.last_sequence, snapshot.header.previous)


def find(journal: Journal, slot: str) -> Stored | None:
    with journal.connection.use() as redis:
        data, link = redis.hmget(journal.keys.snapshots, slot, f"{slot}:hash")
    return format.unseal(data, (link or b"").decode(), f"the {slot} snapshot") if data else None


def newest(journal: Journal, slots: tuple[str, ...] = (LATEST, BASE)) -> Stored | None:
    found = filter(None, (find(journal, slot) for slot in slots))
    return max(found, key=head_of, default=None)


def load(journal: Journal, slots: tuple[str, ...] = (LATEST, BASE)) -> tuple[Ledger, Head]:
    """The ledger at the newest of these snapshots, or an empty one."""
    ledger = Ledger()
    while snapshot := newest(journal, slots):
        try:
            effects = journal.effects(snapshot.header)
        except MissingChunk:
            if snapshot == newest(journal, slots):
                raise
            continue  # It was replaced while it was being read.
        ledger.apply(effects, snapshot.header.origin.time)
        return ledger, head_of(snapshot)
    return ledger, Head()


def save(
    journal: Journal,
    slot: str,
    state: Effects,
    head: Head,
    time: datetime,
    *,
    old_manifest: str = "",
    marker_fields: Sequence[str | int] = (),
) -> bool:
    """Store the state as of `head`, unless one as new is there or the entry has gone.

    For BASE, the marker must still name `old_manifest`, and takes these further names and values.
    """
    old, keys = find(journal, slot), journal.keys
    if any(each and head_of(each).sequence >= head.sequence for each in (old, find(journal, BASE))):
        return False
    staging_type = PinnedStaging if slot == BASE else Staging
    with staging_type(journal.connection, keys) as staging:
        tables = format.write_effects(state, staging.stage)
    origin = Origin("snapshot", time)
    header = Header(
        FORMAT, staging.token, head.hash, 1, head.sequence, origin, tables, state.inflows
    )
    stored = format.seal(header)
    fixed_keys = keys.snapshots, keys.journal, keys.holds, keys.archive, keys.consumers
    answer = _REPLACE.run(
        journal.connection,
        [
            *fixed_keys,
            list_key(keys),
            *staging.chunk_keys,
            *(_chunk_keys(journal, old) if old else ()),
        ],
        [
            *(slot, old.hash if old else "", stored.hash, stored.data),
            *(*head, len(staging.chunk_keys), old_manifest, *marker_fields),
        ],
    )
    if answer != b"done":
        staging.discard()
    if answer == b"held":
        raise held()
    if answer == b"expired":
        message = (
            "Redis dropped the snapshot's staged data, as it does when full; nothing was changed"
        )
        raise Exhausted("STORE_FULL", message)
    return bool(answer == b"done")


def drop_outdated(journal: Journal, archived_through: int) -> None:
    """Free LATEST once BASE has passed it."""
    latest, keys = find(journal, LATEST), journal.keys
    if latest and head_of(latest).sequence <= archived_through:
        all_keys = [keys.snapshots, keys.holds, *_chunk_keys(journal, latest)]
        _DROP.run(journal.connection, all_keys, [LATEST, latest.hash])


def _chunk_keys(journal: Journal, snapshot: Stored) -> list[str]:
    return [journal.keys.chunk(chunk.name) for chunk in snapshot.header.chunks]
