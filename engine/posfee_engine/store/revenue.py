"""Each day's revenue up to some record, so that a report need not read the history again.

One sorted set holds each day's JSON under the day's number, and under zero how far they go. All of
it can be made again from the records.
"""

from collections.abc import Mapping

from posfee_engine.store.format import Head
from posfee_engine.store.journal import Journal
from posfee_engine.store.scripts import Script

_READ = Script("""#!lua flags=no-writes
return {
  redis.call('ZRANGE', KEYS[1], 0, 0, 'BYSCORE')[1] or '',
  redis.call('ZRANGE', KEYS[1], ARGV[1], ARGV[2], 'BYSCORE'),
}
""")

# Only if no other gateway has added the same records first.
_REPLACE = Script("""#!lua
if (redis.call('ZRANGE', KEYS[1], 0, 0, 'BYSCORE')[1] or '') ~= ARGV[1] then return 0 end
for i = 2, #ARGV, 2 do
  redis.call('ZREMRANGEBYSCORE', KEYS[1], ARGV[i], ARGV[i])
  redis.call('ZADD', KEYS[1], ARGV[i], ARGV[i + 1])
end
return 1
""")


class StoredRevenue:
    def __init__(self, journal: Journal) -> None:
        self._connection, self._key = journal.connection, journal.keys.named("revenue")

    def read(self, days: range) -> tuple[Head, list[bytes]]:
        """The last record that is counted, with its entry's hash, and those days' JSON."""
        reached, found = _READ.run(self._connection, [self._key], [days.start, days.stop - 1])
        sequence, _, entry_hash = reached.decode().partition(" ")
        return Head(int(sequence or 0), entry_hash), found

    def replace(self, old: Head, new: Head, days: Mapping[int, bytes]) -> bool:
        """Each day's JSON must name its day, since a set's members are distinct."""
        members = [part for pair in days.items() for part in pair]
        return bool(
            _REPLACE.run(self._connection, [self._key], [_text(old), 0, _text(new), *members])
        )

    def drop(self) -> None:
        with self._connection.use() as redis:
            redis.unlink(self._key)


def _text(head: Head) -> str:
    return f"{head.sequence} {head.hash}" if head.sequence else ""
