"""How much Redis holds."""

from typing import NamedTuple

from posfee_engine.store.journal import Journal


class Usage(NamedTuple):
    entries: int
    # Of the whole server. The limit is zero if there is none.
    memory_bytes: int
    max_memory_bytes: int


def usage_of(journal: Journal) -> Usage:
    with journal.connection.use() as redis:
        entries, memory = redis.xlen(journal.keys.journal), redis.info("memory")
    return Usage(entries, memory.get("used_memory", 0), memory.get("maxmemory", 0))
