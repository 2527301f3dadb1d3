"""Registered consumers: readers of the record stream that archiving waits for."""

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from posfee_engine.ledger.caller import Caller
from posfee_engine.ledger.draft import not_found
from posfee_engine.ledger.errors import AlreadyExists, Denied, OutOfRange, Refused
from posfee_engine.ledger.limits import MAX_CONSUMERS
from posfee_engine.store.journal import Journal
from posfee_engine.store.scripts import Script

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

# Allowed in a full Redis, since it is what lets records leave. It writes only over the value that
# its caller read, so an acknowledgement never undoes a binding and is never checked on an old one.
_REPLACE = Script("""#!lua flags=allow-oom
local consumers, head = unpack(KEYS)
local id, old, new, sequence = unpack(ARGV)
if redis.call('HGET', consumers, id) ~= old then return 'stale' end
if tonumber(sequence) > tonumber(redis.call('HGET', head, 'sequence') or 0) then return 'ahead' end
redis.call('HSET', consumers, id, new)
return 'done'
""")


class Progress(Struct, frozen=True, omit_defaults=True):
    """A consumer as it is stored."""

    sequence: int
    time: datetime
    actor: str
    # If set, only this token and admins may acknowledge.
    token_name: str = ""


class Consumer(NamedTuple):
    id: str
    acknowledged_sequence: int
    lag: int
    time: datetime
    actor: str
    token_name: str


class Consumers:
    def __init__(self, journal: Journal) -> None:
        self._journal, self._connection, self._keys = journal, journal.connection, journal.keys

    def register(
        self,
        consumer_id: str,
        sequence: int | None,
        time: datetime,
        actor: str,
        token_name: str = "",
    ) -> bool:
        """Returns whether it is new. With no sequence it needs every record still in Redis."""
        keys = [self._keys.consumers, self._keys.head, self._keys.archive]
        start = "" if sequence is None else sequence
        rest = _rest(Progress(0, time, actor, token_name))
        answer = _REGISTER.run(self._connection, keys, [consumer_id, start, rest, MAX_CONSUMERS])
        if answer == b"repeated" and token_name and self.get(consumer_id).token_name != token_name:
            message = (
                f"the consumer {consumer_id!r} is registered already, and is not bound to the "
                f"token {token_name}: bind it instead"
            )
            raise AlreadyExists("DUPLICATE_CONSUMER_ID", message, consumer_id=consumer_id)
        if answer == b"full":
            message = f"a ledger has at most {MAX_CONSUMERS:,} consumers: remove one"
            raise Refused("TOO_MANY_CONSUMERS", message, limit=MAX_CONSUMERS)
        if answer == b"archived":
            raise records_archived(*self._journal.archived())
        if answer == b"ahead":
            raise self._ahead("acknowledged_sequence", start)
        return bool(answer == b"done")

    def acknowledge(self, consumer_id: str, sequence: int, time: datetime, caller: Caller) -> None:
        def moved_on(known: Progress) -> Progress:
            if known.token_name not in ("", caller.name) and not caller.is_admin:
                message = (
                    f"the consumer {consumer_id!r} is bound to the token {known.token_name}, so "
                    "only that token or an admin may acknowledge for it"
                )
                raise Denied("CONSUMER_BOUND", message, token_name=known.token_name)
            if sequence <= known.sequence:
                return known
            return replace(known, sequence=sequence, time=time, actor=caller.name)

        self._update(consumer_id, moved_on)

    def bind(self, consumer_id: str, token_name: str) -> None:
        """An empty name unbinds it."""
        self._update(consumer_id, lambda known: replace(known, token_name=token_name))

    def remove(self, consumer_id: str) -> None:
        with self._connection.use() as redis:
            if not redis.hdel(self._keys.consumers, consumer_id):
                raise not_found("consumer", consumer_id, "consumer_id")

    def get(self, consumer_id: str) -> Consumer:
        return _consumer(consumer_id, self._read(consumer_id), self._journal.head().sequence)

    def all(self) -> list[Consumer]:
        """In order of ID."""
        with self._connection.use() as redis:
            found = redis.hgetall(self._keys.consumers)
        head = self._journal.head().sequence
        return sorted(_consumer(key.decode(), data, head) for key, data in found.items())

    def slowest(self) -> Consumer | None:
        return min(self.all(), key=lambda each: each.acknowledged_sequence, default=None)

    def _read(self, consumer_id: str) -> bytes:
        with self._connection.use() as redis:
            data: bytes | None = redis.hget(self._keys.consumers, consumer_id)
        if data is None:
            raise not_found("consumer", consumer_id, "consumer_id")
        return data

    def _update(self, consumer_id: str, change: Callable[[Progress], Progress]) -> None:
        keys, answer = [self._keys.consumers, self._keys.head], b"stale"
        while answer == b"stale":
            data = self._read(consumer_id)
            known = msgspec.json.decode(data, type=Progress)
            if (changed := change(known)) == known:
                return
            arguments = consumer_id, data, msgspec.json.encode(changed), changed.sequence
            answer = _REPLACE.run(self._connection, keys, arguments)
        if answer == b"ahead":
            raise self._ahead("sequence", changed.sequence)

    def _ahead(self, field: str, sequence: object) -> OutOfRange:
        head = self._journal.head().sequence
        message = f"{field}: {sequence} is past the journal's last record, {head}"
        return OutOfRange("SEQUENCE_AHEAD_OF_JOURNAL", message, field=field, head_sequence=head)


def records_archived(
    through: int, location: str, advice: str = "Redis holds those after it"
) -> OutOfRange:
    return OutOfRange(
        "RECORDS_ARCHIVED",
        f"records up to sequence {through} have moved to {location}; {advice}",
        archived_through=through,
        location=location,
    )


def _rest(progress: Progress) -> bytes:
    """The JSON that follows the sequence. Lua's own encoder would round a large number."""
    return msgspec.json.encode(progress).partition(b",")[2]


def _consumer(consumer_id: str, data: bytes, head: int) -> Consumer:
    stored = msgspec.json.decode(data, type=Progress)
    lag = head - stored.sequence
    return Consumer(consumer_id, stored.sequence, lag, stored.time, stored.actor, stored.token_name)
