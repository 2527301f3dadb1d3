"""One ledger's journal: a stream of entries, each under the ID of its last record."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from posfee_engine.ledger.entries import Effects, Entry
from posfee_engine.ledger.errors import PosfeeError, Unavailable
from posfee_engine.ledger.tables import Table
from posfee_engine.store import format
from posfee_engine.store.chunks import Staging, fetch_chunk
from posfee_engine.store.commit import Result, commit
from posfee_engine.store.connection import Connection
from posfee_engine.store.format import FORMAT, Chunk, Head, Header, Stored
from posfee_engine.store.keys import Keys
from posfee_engine.store.receipts import Receipts
from posfee_engine.store.scripts import Script

_FIRST_PAGE, _LARGEST_PAGE = 2, 128
_REPLICA_WAIT_MILLISECONDS = 2_000

_TAKE_LEASE = Script("""#!lua flags=allow-oom
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
""")


class Journal:
    def __init__(self, redis_url: str, ledger_name: str) -> None:
        self.keys = Keys(ledger_name)
        self.connection = Connection(redis_url, self.keys.head)
        self.receipts = Receipts(self.connection, self.keys)

    def close(self) -> None:
        self.connection.close()

    def head(self) -> Head:
        with self.connection.use() as redis:
            version, sequence, link = redis.hmget(self.keys.head, "format", "sequence", "hash")
        format.check_format(int(version or FORMAT))
        return Head(int(sequence or 0), (link or b"").decode())

    def entries(self, after: int, through: int) -> Iterator[Stored]:
        """The entries still in Redis that hold any record after one sequence, up to another."""
        page_size = _FIRST_PAGE
        while after < through:
            with self.connection.use() as redis:
                page = redis.xrange(self.keys.journal, f"{after + 1}-0", "+", page_size)
            for item in page:
                stored = _read_item(*item)
                if stored.header.first_sequence > through:
                    return
                after = stored.header.last_sequence
                yield stored
            if len(page) < page_size:
                return
            page_size = min(4 * page_size, _LARGEST_PAGE)

    def fetch(self, chunk: Chunk) -> bytes:
        return fetch_chunk(self.connection, self.keys, chunk)

    def effects(self, header: Header) -> Effects:
        return format.read_effects(header, self.fetch)

    def archived(self) -> tuple[int, str]:
        """The last sequence that has left Redis, and where the files are."""
        with self.connection.use() as redis:
            through, location = redis.hmget(self.keys.archive, "sequence", "location")
        return int(through or 0), (location or b"").decode()

    def append(self, entry: Entry, head: Head, holder: str) -> Stored | None:
        """Commit an entry that was decided at `head`. None means that it lost a race."""
        with Staging(self.connection, self.keys) as staging:
            ids = [(namespace, Table(id=names)) for namespace, names in entry.keys.items()]
            header = Header(
                format=FORMAT,
                token=staging.token,
                previous=head.hash,
                first_sequence=head.sequence + 1,
                last_sequence=head.sequence + entry.record_count,
                origin=entry.origin,
                effects=format.write_effects(entry.effects, staging.stage),
                inflows=entry.effects.inflows,
                records=format.write_tables(entry.records, staging.stage),
                keys=format.write_tables(ids, staging.stage),
                summary=entry.summary,
            )
        stored = format.seal(header)
        registers = entry.effects.registers
        result = commit(self.connection, self.keys, stored, registers, entry.keys, holder)
        if result is Result.COMMITTED:
            return stored
        staging.discard()
        return None

    def take_lease(self, holder: str, seconds: float) -> bool:
        milliseconds = max(1, round(seconds * 1000))
        return bool(_TAKE_LEASE.run(self.connection, [self.keys.lease], [holder, milliseconds]))

    def release_lease(self, holder: str) -> None:
        with suppress(PosfeeError):
            self.take_lease(holder, 0)

    def await_replicas(self, head: Head, replicas: int) -> None:
        """Return once that many replicas hold the journal as far as `head`."""
        # WAIT covers only what its own connection wrote, so write there first. The read shows
        # that this is still the server that holds the entry, and not its successor.
        with self.connection.use() as redis, redis.pipeline(transaction=False) as pipeline:
            pipeline.set(self.keys.probe, head.sequence)
            pipeline.xrange(self.keys.journal, f"{head.sequence}-0", f"{head.sequence}-0")
            pipeline.execute_command("WAIT", replicas, _REPLICA_WAIT_MILLISECONDS)
            _, found, reached = pipeline.execute()
        present = (
            _read_item(*found[0]).head == head if found else self.archived()[0] >= head.sequence
        )
        if reached < replicas or not present:
            raise Unavailable(
                "NOT_ENOUGH_REPLICAS",
                f"the write reached {reached * present} of {replicas} replicas; send it again",
                required=replicas,
            )


def _read_item(item_id: bytes, fields: dict[bytes, Any]) -> Stored:
    what = f"the entry that ends at sequence {item_id.decode().removesuffix('-0')}"
    return format.unseal(fields.get(b"header", b""), fields.get(b"hash", b"").decode(), what)
