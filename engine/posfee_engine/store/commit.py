"""The commit: how an entry enters the journal exactly once.

A gateway decides on the ledger as of some head, stages the entry's chunks, and runs one script.
The script appends the entry only if the head is still that one. So a decision made on stale state
never commits, however many gateways there are and however long one of them was paused.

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

import msgspec

from posfee_engine.ledger.errors import BadSetup, Exhausted, PosfeeError, Unavailable
from posfee_engine.ledger.instruments import READABLE_REGISTERS
from posfee_engine.ledger.registers import Changes
from posfee_engine.store.connection import Connection
from posfee_engine.store.format import Stored
from posfee_engine.store.keys import Keys
from posfee_engine.store.receipts import Receipt, expiry_member
from posfee_engine.store.scripts import Script

COMMIT = Script("""#!lua
local head, journal, lease, claims = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local previous, hash, sequence, header, format, holder, claim = unpack(ARGV, 1, 7)
local last_chunk, writes = 4 + tonumber(ARGV[8]), cjson.decode(ARGV[9])
local id = sequence .. '-0'

if (redis.call('HGET', head, 'hash') or '') ~= previous then
  local found = redis.call('XRANGE', journal, id, id)[1]
  if found and found[2][2] == hash then return 'committed' end
  return 'stale'
end
if (redis.call('GET', lease) or holder) ~= holder then return 'busy' end
if claim ~= '' and redis.call('HEXISTS', claims, claim) == 1 then return 'stale' end
for i = 5, last_chunk do
  if redis.call('EXISTS', KEYS[i]) == 0 then return 'expired' end
end
for _, write in ipairs(writes) do
  local found = redis.call('TYPE', KEYS[write.key]).ok
  if found ~= 'none' and found ~= write.type then return KEYS[write.key] end
end
if not (redis.acl_check_cmd('HSET', head, '', '') and redis.acl_check_cmd('ZADD', head, '0', '')
    and redis.acl_check_cmd('PERSIST', head) and redis.acl_check_cmd('DEL', head)) then
  return redis.error_reply('NOPERM a commit needs HSET, ZADD, PERSIST and DEL')
end

redis.call('XADD', journal, id, 'hash', hash, 'header', header)
redis.call('HSET', head, 'format', format, 'sequence', sequence, 'hash', hash)
for i = 5, last_chunk do redis.call('PERSIST', KEYS[i]) end
for _, write in ipairs(writes) do
  redis.call(write.type == 'hash' and 'HSET' or 'ZADD', KEYS[write.key], unpack(write.pairs))
end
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


def commit(
    connection: Connection,
    keys: Keys,
    stored: Stored,
    registers: Changes,
    ids: dict[str, list[str]],
    holder: str = "",
) -> Result:
    """Append an entry whose chunks are staged. `registers` and `ids` are the entry's own."""
    header, claim = stored.header, stored.header.origin.claim
    chunk_keys = [keys.chunk(chunk.name) for chunk in header.chunks]
    claims = keys.named(claim.namespace) if claim else keys.head
    all_keys = [keys.head, keys.journal, keys.lease, claims, *chunk_keys]
    writes = []
    for key, kind, pairs in _index_writes(keys, stored, registers, ids):
        all_keys.append(key)
        for start in range(0, len(pairs), _VALUES_PER_WRITE):
            part = pairs[start : start + _VALUES_PER_WRITE]
            writes.append({"key": len(all_keys), "type": kind, "pairs": part})
    index = msgspec.json.encode(writes)
    arguments: list[str | bytes | int] = [
        *(header.previous, stored.hash, header.last_sequence, stored.data, header.format),
        *(holder, claim.key if claim else "", len(chunk_keys), index),
    ]
    try:
        # Redis's log spends a few bytes on each value, which at worst doubles the index.
        connection.require_room(len(stored.data) + 2 * len(index))
        return _result_of(_run_until_answered(connection, all_keys, arguments), keys)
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


def _index_writes(
    keys: Keys, stored: Stored, registers: Changes, ids: dict[str, list[str]]
) -> Iterator[tuple[str, str, list[str]]]:
    """The hashes and sorted sets that follow the journal: a key, its type and its new pairs."""
    origin, sequence = stored.header.origin, str(stored.header.last_sequence)
    if claim := origin.claim:
        receipt = msgspec.json.encode(Receipt.of(stored.header)).decode()
        yield keys.named(claim.namespace), "hash", [claim.key, receipt]
        if claim.permanent:
            yield keys.order(claim.namespace), "zset", [sequence, claim.key]
        else:
            yield keys.expiring, "zset", [str(int(origin.time.timestamp())), expiry_member(claim)]
    for namespace, names in ids.items():
        yield keys.named(namespace), "hash", [part for name in names for part in (name, sequence)]
    for register in READABLE_REGISTERS:
        if values := registers.get(register):
            pairs = [part for key, value in values.items() for part in (key, readable(value))]
            yield keys.named(register), "hash", pairs


def readable(value: msgspec.Raw) -> str:
    """A readable register's value as its hash shows it: a JSON string without the quotes."""
    return msgspec.json.decode(value, type=str)
