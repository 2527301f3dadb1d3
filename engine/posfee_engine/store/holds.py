"""Holds. While an audit or a backup has one, no entry and no snapshot leaves Redis.

A hold lapses unless it is renewed, so a reader that dies delays upkeep only briefly.
"""

from posfee_engine.ledger.errors import Unavailable
from posfee_engine.store.journal import Journal
from posfee_engine.store.scripts import Script

HOLD_SECONDS = 30

# For a script that has the key in `holds`. Redis's clock is the only one that all parties share.
RETURN_IF_HELD = (
    "if redis.call('ZCOUNT', holds, redis.call('TIME')[1], '+inf') > 0 then return 'held' end"
)

_ASK = Script(f"#!lua flags=no-writes\nlocal holds = KEYS[1]\n{RETURN_IF_HELD}")

_RENEW = Script("""#!lua flags=allow-oom
local now = redis.call('TIME')[1]
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', '(' .. now)
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
redis.call('EXPIRE', KEYS[1], ARGV[2])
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
