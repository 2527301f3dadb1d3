"""Registered consumers: readers of the record stream that archiving waits for."""

from datetime import datetime
from typing import NamedTuple

import msgspec
from msgspec import Struct

from posfee_engine.ledger.draft import not_found
from posfee_engine.ledger.errors import OutOfRange, Refused
from posfee_engine.store.journal import Journal
from posfee_engine.store.scripts import Script

MAX_CONSUMERS = 1_000

# One step with the check of the archive's marker, or archiving could pass a new consumer.
_REGISTER = Script("""#!lua
local consumers, head, archive = unpack(KEYS)
local id, sequence, rest, most = unpack(ARGV)
if redis.call('HEXISTS', consumers, id) == 1 then return 'repeated' end
if redis.call('HLEN', consumers) >= tonumber(most) then return 'full' end
local archived = redis.call('HGET', archive, 'sequence') or '0'
if sequence == '' then sequence = archived end
if tonumber(sequence) < tonumber(archived) then return 'archived' end
if tonumber(sequence) > tonumber(redis.call('HGET', head, 'sequence') or 0) then return 'ahead' end
redis.call('HSET', consumers, id, '{"sequence":' .. sequence .. ',' .. rest)
return 'done'
""")

# Allowed in a full Redis, since it is what lets records leave.
_ACKNOWLEDGE = Script("""#!lua flags=allow-oom
local consumers, head = unpack(KEYS)
local id, sequence, rest = unpack(ARGV)
local known = redis.call('HGET', consumers, id)
if not known then return 'unknown' end
if tonumber(sequence) > tonumber(redis.call('HGET', head, 'sequence') or 0) then return 'ahead' end
if tonumber(sequence) > cjson.decode(known).sequence then
  redis.call('HSET', consumers, id, '{"sequence":' .. sequence .. ',' .. rest)
end
return 'done'
""")


class Progress(Struct, frozen=True):
    """A consumer as it is stored."""

    sequence: int
    time: datetime
    actor: str


class Consumer(NamedTuple):
    id: str
    acknowledged_sequence: int
    lag: int
    time: datetime
    actor: str


class Consumers:
    def __init__(self, journal: Journal) -> None:
        self._journal, self._connection, self._keys = journal, journal.connection, journal.keys

    def register(self, consumer_id: str, sequence: int | None, time: datetime, actor: str) -> bool:
        """Returns whether it is new. With no sequence it needs every record still in Redis."""
        keys = [self._keys.consumers, self._keys.head, self._keys.archive]
        start = "" if sequence is None else sequence
        answer = _REGISTER.run(
            self._connection, keys, [consumer_id, start, _rest(time, actor), MAX_CONSUMERS]
        )
        if answer == b"full":
            message = f"a ledger has at most {MAX_CONSUMERS:,} consumers: remove one"
            raise Refused("TOO_MANY_CONSUMERS", message, limit=MAX_CONSUMERS)
        if answer == b"archived":
            raise records_archived(*self._journal.archived())
        if answer == b"ahead":
            raise self._ahead("acknowledged_sequence", start)
        return bool(answer == b"done")

    def acknowledge(self, consumer_id: str, sequence: int, time: datetime, actor: str) -> None:
        keys = [self._keys.consumers, self._keys.head]
        answer = _ACKNOWLEDGE.run(
            self._connection, keys, [consumer_id, sequence, _rest(time, actor)]
        )
        if answer == b"unknown":
            raise not_found("consumer", consumer_id, "consumer_id")
        if answer == b"ahead":
            raise self._ahead("sequence", sequence)

    def remove(self, consumer_id: str) -> None:
        with self._connection.use() as redis:
            if not redis.hdel(self._keys.consumers, consumer_id):
                raise not_found("consumer", consumer_id, "consumer_id")

    def get(self, consumer_id: str) -> Consumer:
        with self._connection.use() as redis:
            data = redis.hget(self._keys.consumers, consumer_id)
        if data is None:
            raise not_found("consumer", consumer_id, "consumer_id")
        return _consumer(consumer_id, data, self._journal.head().sequence)

    def all(self) -> list[Consumer]:
        """In order of ID."""
        with self._connection.use() as redis:
            found = redis.hgetall(self._keys.consumers)
        head = self._journal.head().sequence
        return sorted(_consumer(key.decode(), data, head) for key, data in found.items())

    def slowest(self) -> Consumer | None:
        return min(self.all(), key=lambda each: each.acknowledged_sequence, default=None)

    def _ahead(self, field: str, sequence: object) -> OutOfRange:
        head = self._journal.head().sequence
        message = f"{field}: {sequence} is past the journal's last record, {head}"
        return OutOfRange("SEQUENCE_AHEAD_OF_JOURNAL", message, field=field, head_sequence=head)


def records_archived(through: int, location: str) -> OutOfRange:
    return OutOfRange(
        "RECORDS_ARCHIVED",
        f"records up to sequence {through} have moved to {location}; Redis holds those after it",
        archived_through=through,
        location=location,
    )


def _rest(time: datetime, actor: str) -> bytes:
    """The JSON that follows the sequence. Lua's own encoder would round a large number."""
    return msgspec.json.encode({"time": time, "actor": actor})[1:]


def _consumer(consumer_id: str, data: bytes, head: int) -> Consumer:
    stored = msgspec.json.decode(data, type=Progress)
    return Consumer(consumer_id, stored.sequence, head - stored.sequence, stored.time, stored.actor)
