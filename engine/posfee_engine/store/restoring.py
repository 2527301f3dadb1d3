"""Filling an empty ledger: keys are written aside, and then renamed into place in one step."""

import secrets
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

from msgspec import Struct

from posfee_engine.ledger.errors import AlreadyExists, PosfeeError, Unavailable
from posfee_engine.store.journal import Journal
from posfee_engine.store.scripts import Script

_PAGE = 1_000

# The count of parts falls short if Redis lost some in a restart, or another restore took over.
_PUBLISH = Script("""#!lua flags=allow-oom
local restore, head, consumers = unpack(KEYS, 1, 3)
if redis.call('HGET', restore, ARGV[1]) ~= ARGV[2] then return 'lost' end
if redis.call('EXISTS', head, consumers) > 0 then return 'taken' end
for i = 4, #KEYS, 2 do
  if redis.call('EXISTS', KEYS[i]) == 0 then return 'lost' end
  if redis.call('EXISTS', KEYS[i + 1]) == 1 then return 'taken' end
end
for i = 4, #KEYS, 2 do redis.call('RENAME', KEYS[i], KEYS[i + 1]) end
redis.call('DEL', restore)
return 'done'
""")


class Part(Struct, frozen=True):
    """Some of one key, as the arguments of the commands that write it."""

    command: Literal["SET", "HSET", "ZADD", "XADD"]
    # What follows the ledger's prefix.
    key: str
    calls: list[list[bytes]]


def fill(journal: Journal, parts: Iterable[Part]) -> None:
    keys, token = journal.keys, secrets.token_hex(8)
    aside = f"{keys.restore}:{token}:"
    _clear_the_way(journal)
    names: set[str] = set()
    try:
        count = 0
        for count, part in enumerate(parts, 1):
            names.add(part.key)
            if _write(journal, aside + part.key, part, token) != count:
                raise _lost()
        renames = [key for name in names for key in (aside + name, keys.named(name))]
        answer = _publish(journal, renames, token, count)
        if answer != b"done":
            raise _not_empty(journal) if answer == b"taken" else _lost()
    except BaseException:
        with suppress(PosfeeError):
            with journal.connection.use() as redis:
                redis.hdel(keys.restore, token)
            _unlink(journal, (aside + name for name in names))
        raise


def _clear_the_way(journal: Journal) -> None:
    """Refuse a ledger that holds anything, and drop what an earlier restore left aside."""
    keys, left = journal.keys, []
    with journal.connection.staying_on_one_server(), journal.connection.use() as redis:
        for key in redis.scan_iter(keys.prefix + "*", 10 * _PAGE):
            if key.startswith(keys.restore.encode()):
                left.append(key)
            # A lease, a hold or a staged chunk lapses by itself.
            elif redis.pttl(key) == -1 and key != keys.holds.encode():
                raise _not_empty(journal)
        redis.unlink(keys.restore)
    _unlink(journal, (key for key in left if key != keys.restore.encode()))


def _write(journal: Journal, key: str, part: Part, token: str) -> int:
    journal.connection.require_room(2 * sum(len(each) for call in part.calls for each in call))
    with journal.connection.use() as redis, redis.pipeline(transaction=False) as pipeline:
        for arguments in part.calls:
            pipeline.execute_command(part.command, key, *arguments)
        pipeline.hincrby(journal.keys.restore, token)
        return int(pipeline.execute()[-1])


def _publish(journal: Journal, renames: list[str], token: str, count: int) -> object:
    keys = journal.keys
    try:
        return _PUBLISH.run(
            journal.connection, [keys.restore, keys.head, keys.consumers, *renames], [token, count]
        )
    except Unavailable as error:
        message = f"the ledger is now either whole or empty: posfee verify says which ({error})"
        raise Unavailable("RESTORE_IN_DOUBT", message) from None


def _unlink(journal: Journal, keys: Iterable[str | bytes]) -> None:
    found = list(keys)
    with journal.connection.use() as redis:
        for start in range(0, len(found), _PAGE):
            redis.unlink(*found[start : start + _PAGE])


def _not_empty(journal: Journal) -> AlreadyExists:
    name = journal.keys.ledger_name
    message = (
        f"the ledger {name!r} is not empty; nothing was changed. Restore under another --ledger "
        "or to another Redis"
    )
    return AlreadyExists("LEDGER_NOT_EMPTY", message, ledger=name)


def _lost() -> Unavailable:
    message = "Redis lost part of the copy, or another restore took over; nothing was changed"
    return Unavailable("RESTORE_INTERRUPTED", message)
