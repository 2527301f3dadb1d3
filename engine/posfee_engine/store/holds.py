"""Holds. While an audit or a backup has one, no entry and no snapshot leaves Redis.

A hold lapses unless it is renewed, so a reader that dies delays upkeep only briefly. Each is a
member of a sorted set, scored by when it lapses on Redis's clock. The key itself has no expiry,
since a full Redis may evict keys that have one.
"""

from posfee_engine.ledger.errors import Unavailable
from posfee_engine.store.journal import Journal
from posfee_engine.store.scripts import Script

HOLD_SECONDS = 30

_ASK = Script("""#!lua flags=no-writes
return redis.call('ZCOUNT', KEYS[1], redis.call('TIME')[1], '+inf')
""")

_RENEW = Script("""#!lua flags=allow-oom
local now = redis.call('TIME')[1]
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', '(' .. now)
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
redis.call('PERSIST', KEYS[1])
""")


def renew(journal: Journal, holder: str) -> None:
    _RENEW.run(journal.connection, [journal.keys.holds], [holder, HOLD_SECONDS])


def release(journal: Journal, holder: str) -> None:
    with journal.connection.use() as redis:
        redis.zrem(journal.keys.holds, holder)


def is_held(journal: Journal) -> bool:
    return bool(_ASK.run(journal.connection, [journal.keys.holds], []))


def held() -> Unavailable:
    message = "a verify or a backup is reading the ledger; send it again when that has ended"
    return Unavailable("LEDGER_HELD", message)
