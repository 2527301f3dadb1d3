"""The commit: how an entry enters the journal exactly once.

A gateway decides on the ledger as of some head, stages the entry's chunks, and runs one script.
The script appends the entry only if the head is still that one. So a decision made on stale state
never commits, however many gateways there are and however long one of them was paused.

Writes that queued together share a commit. Each has its own entry, chained to the one before it,
and the script appends all of them or none.

Redis does not roll back, so the script checks everything before its first write, and its `#!lua`
line has Redis refuse it whole when memory is full. It adds no money: Lua's numbers are doubles.

If the reply is lost, the same script is sent again. The entry's hash covers a random token, so
finding that hash in the journal means that this very attempt committed. If the first copy is still
on its way, whichever arrives second finds the hash there and writes nothing. Only a moved head
proves that a lost copy can never land, so any other answer to a resend leaves the doubt standing.
The chunks of a commit that fails or stays in doubt are dropped if they are still only staged. A
copy that arrives after that finds them gone and writes nothing.

The lease is for fairness only. A gateway that has lost a race takes it, and the script then turns
the others away until that gateway has had its turn. Safety never rests on it.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import StrEnum
from typing import NamedTuple

import msgspec

from posfee_engine.ledger.entries import TRADES, Entry
from posfee_engine.ledger.errors import BadSetup, Exhausted, PosfeeError, Unavailable
from posfee_engine.ledger.instruments import READABLE_REGISTERS
from posfee_engine.store.connection import Connection
from posfee_engine.store.format import Stored
from posfee_engine.store.keys import Keys
from posfee_engine.store.receipts import Receipt, expiry_member
from posfee_engine.store.scripts import Script

COMMIT = Script("""#!lua
local head, journal, lease = KEYS[1], KEYS[2], KEYS[3]
local previous, hash, sequence, format, holder, chunks = unpack(ARGV, 1, 6)
local last_chunk, id = 3 + tonumber(chunks), sequence .. '-0'
local type_for = {XADD = 'stream', HSET = 'hash', HSETNX = 'hash', ZADD = 'zset'}

-- The other arguments are writes: a command, its key's place, a count and so many values.
local writes, at = {}, 7
while at <= #ARGV do
  local last = at + 2 + tonumber(ARGV[at + 2])
  writes[#writes + 1] = {ARGV[at], KEYS[tonumber(ARGV[at + 1])], at + 3, last}
  at = last + 1
end

if (redis.call('HGET', head, 'hash') or '') ~= previous then
  local found = redis.call('XRANGE', journal, id, id)[1]
  if found and found[2][2] == hash then return 'committed' end
  return 'stale'
end
if (redis.call('GET', lease) or holder) ~= holder then return 'busy' end
for i = 4, last_chunk do
  if redis.call('EXISTS', KEYS[i]) == 0 then return 'expired' end
end
for _, write in ipairs(writes) do
  local command, key, first = unpack(write)
  local found = redis.call('TYPE', key).ok
  if found ~= 'none' and found ~= type_for[command] then return key end
  -- A claim. It is checked here, and then written like any other field.
  if command == 'HSETNX' then
    if redis.call('HEXISTS', key, ARGV[first]) == 1 then return 'stale' end
    write[1] = 'HSET'
  end
end
if not (redis.acl_check_cmd('HSET', head, '', '') and redis.acl_check_cmd('ZADD', head, '0', '')
    and redis.acl_check_cmd('PERSIST', head) and redis.acl_check_cmd('DEL', head)) then
  return redis.error_reply('NOPERM a commit needs HSET, ZADD, PERSIST and DEL')
end

for _, write in ipairs(writes) do
  redis.call(write[1], write[2], unpack(ARGV, write[3], write[4]))
end
redis.call('HSET', head, 'format', format, 'sequence', sequence, 'hash', hash)
for i = 4, last_chunk do redis.call('PERSIST', KEYS[i]) end
redis.call('DEL', lease)
return 'committed'
""")

# A commit takes away its chunks' expiry, so this can never drop a chunk that the journal needs.
_DROP_STAGED = Script("""#!lua flags=allow-oom
for _, key in ipairs(KEYS) do
  if redis.call('PTTL', key) >= 0 then redis.call('UNLINK', key) end
end
""")

# Lua's unpack takes fewer than 8,000 values.
_VALUES_PER_WRITE = 4_000
_RESEND_PAUSES = (0.0, 0.2, 1.0)


class Result(StrEnum):
    COMMITTED = "committed"
    STALE = "stale"
    BUSY = "busy"


class Sealed(NamedTuple):
    """An entry that is ready for its commit."""

    entry: Entry
    stored: Stored
    # Its item in the trade log, if it has trade IDs.
    trade_ids: bytes


def commit(
    connection: Connection, keys: Keys, entries: Sequence[Sealed], holder: str = ""
) -> Result:
    """Append consecutive entries whose chunks are staged."""
    first, last = entries[0].stored.header, entries[-1].stored
    chunk_keys = [keys.chunk(chunk.name) for each in entries for chunk in each.stored.header.chunks]
    places = {key: n for n, key in enumerate((keys.head, keys.journal, keys.lease, *chunk_keys), 1)}
    arguments: list[str | bytes | int] = [
        *(first.previous, last.hash, last.header.last_sequence, first.format),
        *(holder, len(chunk_keys)),
    ]
    size = 0
    for sealed in entries:
        for command, key, values in _writes(keys, sealed):
            arguments += (command, places.setdefault(key, len(places) + 1), len(values), *values)
            size += sum(map(len, values))
    try:
        # Redis's log spends a few bytes on each value, which at worst doubles them.
        connection.require_room(2 * size)
        return _result_of(_run_until_answered(connection, list(places), arguments), keys)
    except PosfeeError:
        # Left to expire, they would keep a full Redis full, and each retry would add more.
        if chunk_keys:
            with suppress(PosfeeError):
                _DROP_STAGED.run(connection, chunk_keys, [])
        raise


def _result_of(answer: str, keys: Keys) -> Result:
    if answer.startswith(keys.prefix):
        raise BadSetup("STORE_ERROR", f"the key {answer} holds a value of the wrong type")
    if answer == "expired":
        # Staging them again at once would only have them evicted again.
        message = "Redis dropped the write's staged data, as it does when full; nothing was changed"
        raise Exhausted("STORE_FULL", message)
    return Result(answer)


def _run_until_answered(
    connection: Connection, keys: list[str], arguments: Sequence[str | bytes | int]
) -> str:
    try:
        return str(COMMIT.run(connection, keys, arguments), "utf-8")
    except Unavailable as error:
        cause = error
    for pause in _RESEND_PAUSES:
        time.sleep(pause)
        with suppress(PosfeeError):
            answer = str(COMMIT.run(connection, keys, arguments), "utf-8")
            if answer in (Result.COMMITTED, Result.STALE):
                return answer
    message = f"the write may or may not have committed; send it again ({cause})"
    raise Unavailable("COMMIT_IN_DOUBT", message)


def _writes(keys: Keys, sealed: Sealed) -> Iterator[tuple[str, str, Sequence[str | bytes]]]:
    """An entry, and the indexes that follow the journal: a command, its key and its values."""
    entry, stored, trade_ids = sealed
    origin, sequence = stored.header.origin, str(stored.header.last_sequence)
    item_id, seconds = f"{sequence}-0", str(int(origin.time.timestamp()))
    yield "XADD", keys.journal, (item_id, "hash", stored.hash, "header", stored.data)
    if claim := origin.claim:
        receipt = msgspec.json.encode(Receipt.of(stored.header))
        yield "HSETNX", keys.named(claim.namespace), (claim.key, receipt)
        if claim.permanent:
            yield "ZADD", keys.order(claim.namespace), (sequence, claim.key)
        else:
            yield "ZADD", keys.expiring, (seconds, expiry_member(claim))
    if trade_ids:
        yield "XADD", keys.trade_log, (item_id, "time", seconds, "ids", trade_ids)
    hashes = {
        namespace: [part for name in names if name for part in (name, sequence)]
        for namespace, names in entry.keys.items()
        if namespace != TRADES
    }
    for register in READABLE_REGISTERS:
        if values := entry.effects.registers.get(register):
            hashes[register] = [part for key in values for part in (key, readable(values[key]))]
    for name, pairs in hashes.items():
        for start in range(0, len(pairs), _VALUES_PER_WRITE):
            yield "HSET", keys.named(name), pairs[start : start + _VALUES_PER_WRITE]


def readable(value: msgspec.Raw) -> str:
    """A readable register's value as its hash shows it: a JSON string without the quotes."""
    return msgspec.json.decode(value, type=str)
