"""Reading a ledger's keys wholesale, for an audit or a backup.

Those that read in pages are sound only within `Connection.staying_on_one_server`.
"""

from collections.abc import Iterator
from typing import TypeAlias

from posfee_engine.ledger.instruments import READABLE_REGISTERS
from posfee_engine.store.journal import Journal
from posfee_engine.store.scripts import Script

Fields: TypeAlias = dict[bytes, bytes]

# Every other hash of a ledger holds a namespace of IDs.
_OVERWRITTEN = ("head", "archive", "snapshots", "consumers", *READABLE_REGISTERS)
_PAGE = 1_000
_STREAM_ITEMS = 16

_READ = Script("""#!lua flags=no-writes
local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
local found = {last and last[1] or '0-0'}
for i = 2, #KEYS do found[i] = redis.call('HGETALL', KEYS[i]) end
return found
""")


def overwritten_hashes(journal: Journal) -> tuple[int, dict[str, Fields]]:
    """In one step: the last sequence in the journal's stream, and those hashes by name."""
    keys = journal.keys
    all_keys = [keys.journal, *map(keys.named, _OVERWRITTEN)]
    last_id, *lists = _READ.run(journal.connection, all_keys, [])
    hashes = {
        name: dict(zip(pairs[::2], pairs[1::2], strict=True))
        for name, pairs in zip(_OVERWRITTEN, lists, strict=True)
    }
    return int(last_id.partition(b"-")[0]), hashes


def id_namespaces(journal: Journal) -> list[str]:
    keys = journal.keys
    with journal.connection.use() as redis:
        found = set(redis.scan_iter(keys.prefix + "*", 10 * _PAGE, "hash"))
    hashes = (key.decode(errors="replace") for key in found)
    names = {key.removeprefix(keys.prefix) for key in hashes if not key.startswith(keys.restore)}
    return sorted(names - set(_OVERWRITTEN))


def hash_pages(journal: Journal, key: str) -> Iterator[Fields]:
    cursor = None
    while cursor != 0:
        with journal.connection.use() as redis:
            cursor, page = redis.hscan(key, cursor or 0, count=_PAGE)
        yield page


def stream_pages(journal: Journal, key: str) -> Iterator[list[tuple[bytes, Fields]]]:
    start = b"-"
    while True:
        with journal.connection.use() as redis:
            items = redis.xrange(key, start, "+", _STREAM_ITEMS)
        if not items:
            return
        yield items
        start = b"(" + items[-1][0]


def scores(journal: Journal, key: str, members: list[bytes]) -> list[int | None]:
    with journal.connection.use() as redis:
        return [None if score is None else int(score) for score in redis.zmscore(key, members)]
