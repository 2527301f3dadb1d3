"""Staging that works in a full Redis, for the snapshot that lets records leave it.

Under a volatile-* policy, a full Redis evicts every key that has an expiry, and ordinary staged
chunks have one. These have none. A sorted set lists them by when they are due to go, a snapshot
that takes them strikes them off, and any gateway drops those that a killed one left.
"""

from posfee_engine.store.chunks import STAGING_SECONDS, Staging
from posfee_engine.store.journal import Journal
from posfee_engine.store.keys import Keys
from posfee_engine.store.scripts import Script

_STAGE = Script("""#!lua flags=allow-oom
local pinned, chunk = unpack(KEYS)
redis.call('ZADD', pinned, redis.call('TIME')[1] + ARGV[2], chunk)
redis.call('SET', chunk, ARGV[1])
""")

_LIST_DUE = Script("""#!lua flags=no-writes
return redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', redis.call('TIME')[1], 'LIMIT', 0, 1000)
""")

# One that a snapshot has taken in the meantime is no longer listed, and stays.
_DROP = Script("""#!lua flags=allow-oom
for i = 2, #KEYS do
  if redis.call('ZREM', KEYS[1], KEYS[i]) == 1 then redis.call('UNLINK', KEYS[i]) end
end
""")


class PinnedStaging(Staging):
    def _send(self, key: str, data: memoryview) -> None:
        self._connection.require_room(data.nbytes)
        _STAGE.run(self._connection, [list_key(self._keys), key], [bytes(data), STAGING_SECONDS])


def list_key(keys: Keys) -> str:
    return keys.named("staged")


def drop_abandoned(journal: Journal) -> None:
    pinned = list_key(journal.keys)
    while due := _LIST_DUE.run(journal.connection, [pinned], []):
        _DROP.run(journal.connection, [pinned, *map(bytes.decode, due)], [])
