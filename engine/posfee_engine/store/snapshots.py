"""Snapshots: the whole ledger at one head, so that a restart need not replay history.

There are two slots. LATEST is renewed as the journal grows. BASE is the state just before the
oldest entry in Redis, once older ones have been archived; an audit replays from it.
"""

from datetime import datetime

from posfee_engine.ledger.entries import Effects, Origin
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.store import format
from posfee_engine.store.chunks import MissingChunk, Staging
from posfee_engine.store.format import FORMAT, Head, Header, Stored
from posfee_engine.store.journal import Journal
from posfee_engine.store.scripts import Script

LATEST, BASE = "latest", "base"

_REPLACE = Script("""#!lua
local snapshots, journal = KEYS[1], KEYS[2]
local slot, old_hash, hash, header, id, entry_hash = unpack(ARGV, 1, 6)
local last_new_chunk = 2 + tonumber(ARGV[7])

if (redis.call('HGET', snapshots, slot .. ':hash') or '') ~= old_hash then return 0 end
local entry = redis.call('XRANGE', journal, id, id)[1]
if not entry or entry[2][2] ~= entry_hash then return 0 end
for i = 3, last_new_chunk do
  if redis.call('EXISTS', KEYS[i]) == 0 then return 0 end
end

redis.call('HSET', snapshots, slot, header, slot .. ':hash', hash)
for i = 3, last_new_chunk do redis.call('PERSIST', KEYS[i]) end
for i = last_new_chunk + 1, #KEYS do redis.call('UNLINK', KEYS[i]) end
return 1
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


def save(journal: Journal, slot: str, state: Effects, head: Head, time: datetime) -> bool:
    """Store the state as of `head`, unless the slot holds one as new or the entry has gone."""
    old, keys = find(journal, slot), journal.keys
    if old and head_of(old).sequence >= head.sequence:
        return False
    with Staging(journal.connection, keys) as staging:
        tables = format.write_effects(state, staging.stage)
    origin = Origin("snapshot", time)
    header = Header(
        FORMAT, staging.token, head.hash, 1, head.sequence, origin, tables, state.inflows
    )
    stored = format.seal(header)
    old_chunks = [keys.chunk(chunk.name) for chunk in old.header.chunks] if old else []
    replaced = _REPLACE.run(
        journal.connection,
        [keys.snapshots, keys.journal, *staging.chunk_keys, *old_chunks],
        [
            *(slot, old.hash if old else "", stored.hash, stored.data),
            *(f"{head.sequence}-0", head.hash, len(staging.chunk_keys)),
        ],
    )
    if not replaced:
        staging.discard()
    return bool(replaced)
