"""One ledger's journal: a stream of entries, each under the ID of its last record."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from posfee_engine.ledger.entries import TRADES, Claim, Effects, Entry
from posfee_engine.ledger.errors import PosfeeError, Unavailable
from posfee_engine.ledger.tables import Table
from posfee_engine.store import format
from posfee_engine.store.chunks import Staging, fetch_chunk
from posfee_engine.store.clock import StoreClock
from posfee_engine.store.commit import Result, Sealed, commit
from posfee_engine.store.connection import Connection
from posfee_engine.store.format import FORMAT, Chunk, Head, Header, Stored, StoredTable
from posfee_engine.store.keys import Keys
from posfee_engine.store.receipts import Receipt, Receipts
from posfee_engine.store.scripts import Script
from posfee_engine.store.trade_log import TradeLog, pack_ids

_FIRST_PAGE, _LARGEST_PAGE = 2, 128
_REPLICA_WAIT_MILLISECONDS = 2_000

_TAKE_LEASE = Script("""#!lua flags=allow-oom
if (redis.call('GET', KEYS[1]) or ARGV[1]) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
""")


# One round trip for all that a write must know. Each further key is a hash of receipts.
_LOOK = Script("""#!lua flags=no-writes
local receipts = {}
for i = 3, #KEYS do receipts[i - 2] = redis.call('HGET', KEYS[i], ARGV[i - 2]) end
local head = redis.call('HMGET', KEYS[1], 'format', 'sequence', 'hash')
return {head, redis.call('TIME'), redis.call('EXISTS', KEYS[2]), receipts}
""")


class Look(NamedTuple):
    """What Redis held at one instant."""

    head: Head
    # For each claim that was asked about, the receipt of the write that made it.
    receipts: dict[Claim, Receipt]
    # Some trade IDs are still where format 1 kept them.
    has_trade_hash: bool


class Journal:
    def __init__(self, redis_url: str, ledger_name: str) -> None:
        self.keys = Keys(ledger_name)
        self.connection = Connection(redis_url, self.keys.head)
        self.clock = StoreClock(self.connection)
        self.trade_log = TradeLog(self.connection, self.keys)
        self.receipts = Receipts(self.connection, self.keys, self.trade_log)

    def close(self) -> None:
        self.connection.close()

    def head(self) -> Head:
        return self.look().head

    def look(self, claims: Sequence[Claim] = ()) -> Look:
        keys, asked = self.keys, time.monotonic()
        (version, sequence, link), now, has_trade_hash, found = _LOOK.run(
            self.connection,
            [keys.head, keys.named(TRADES), *(keys.named(claim.namespace) for claim in claims)],
            [claim.key for claim in claims],
        )
        self.clock.note(*map(int, now), asked=asked)
        format.check_format(int(version or FORMAT))
        receipts = {
            claim: msgspec.json.decode(data, type=Receipt)
            for claim, data in zip(claims, found, strict=True)
            if data
        }
        head = Head(int(sequence or 0), (link or b"").decode())
        return Look(head, receipts, bool(has_trade_hash))

    def further_ids(self, namespace: str, ids: list[str], look: Look) -> dict[str, int]:
        """Those of the IDs that were in use at the look, each with its entry's last sequence."""
        found = {}
        if namespace != TRADES or look.has_trade_hash:
            found = self.receipts.in_hash(namespace, ids)
        if namespace == TRADES:
            found |= self.trade_log.find(ids, look.head.sequence)
        # A later use may be this very request, on another gateway. The commit will find that out.
        return {each: at for each, at in found.items() if at <= look.head.sequence}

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

    def append(
        self,
        entries: Sequence[Entry],
        head: Head,
        holder: str,
        before_commit: Callable[[list[Sealed]], None],
    ) -> list[Sealed] | None:
        """Commit entries that were decided in turn from `head`. None means a lost race."""
        sealed: list[Sealed] = []
        with Staging(self.connection, self.keys) as staging:
            for entry in entries:
                sealed.append(_seal(entry, sealed[-1].stored.head if sealed else head, staging))
        before_commit(sealed)
        if commit(self.connection, self.keys, sealed, holder) is not Result.COMMITTED:
            staging.discard()
            return None
        self.trade_log.note(
            head.sequence,
            [(each.stored.head.sequence, each.entry.keys.get(TRADES, [])) for each in sealed],
        )
        return sealed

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


def _seal(entry: Entry, head: Head, staging: Staging) -> Sealed:
    # A round's records are already small, and its time matters more than their room.
    tightly, stage = not entry.origin.round_id, staging.stage
    ids, trade_ids = [], b""
    for namespace, names in entry.keys.items():
        if namespace == TRADES and names:
            trade_ids = pack_ids(names)
            ids.append(StoredTable(TRADES, len(names), sha256=format.digest(trade_ids)))
        elif names := list(filter(None, names)):
            ids += format.write_tables([(namespace, Table(id=names))], stage, tightly=tightly)
    header = Header(
        format=FORMAT,
        token=staging.token,
        previous=head.hash,
        first_sequence=head.sequence + 1,
        last_sequence=head.sequence + entry.record_count,
        origin=entry.origin,
        effects=format.write_effects(entry.effects, stage, tightly=tightly),
        inflows=entry.effects.inflows,
        records=format.write_tables(entry.records, stage, tightly=tightly),
        keys=ids,
        summary=entry.summary,
    )
    return Sealed(entry, format.seal(header), trade_ids)


def _read_item(item_id: bytes, fields: dict[bytes, Any]) -> Stored:
    what = f"the entry that ends at sequence {item_id.decode().removesuffix('-0')}"
    return format.unseal(fields.get(b"header", b""), fields.get(b"hash", b"").decode(), what)
