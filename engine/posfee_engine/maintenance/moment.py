"""One moment of a live ledger, for an audit or a backup to read at its own pace.

The keys that are overwritten are read in one step. The rest only grow while a hold is in place,
so what they held at that moment is whatever is not past its head.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeAlias

import msgspec

from posfee_engine.ledger.errors import BadSetup, DataLoss, NotFound, PosfeeError, Unavailable
from posfee_engine.ledger.instruments import READABLE_REGISTERS
from posfee_engine.maintenance.history import blaming, damage
from posfee_engine.store import holds
from posfee_engine.store.archive import Marker
from posfee_engine.store.format import FORMAT, Head, Stored, check_format, unseal
from posfee_engine.store.journal import Journal
from posfee_engine.store.receipts import Receipt
from posfee_engine.store.scripts import Script
from posfee_engine.upkeep import Repeating

Fields: TypeAlias = dict[bytes, bytes]

_OVERWRITTEN = ("head", "archive", "snapshots", "consumers", *READABLE_REGISTERS)
_PAGE = 1_000

_READ = Script("""#!lua flags=no-writes
local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
local found = {last and last[1] or '0-0'}
for i = 2, #KEYS do found[i] = redis.call('HGETALL', KEYS[i]) end
return found
""")


@dataclass(frozen=True)
class Moment:
    head: Head
    marker: Marker
    # By the name that follows the ledger's prefix.
    hashes: dict[str, Fields]

    def snapshot(self, slot: str) -> Stored | None:
        fields, what = self.hashes["snapshots"], f"the {slot} snapshot"
        data, link = fields.get(slot.encode(), b""), fields.get(f"{slot}:hash".encode(), b"")
        with blaming("snapshot", what):
            return unseal(data, link.decode(), "it") if data or link else None


@contextmanager
def held_moment(journal: Journal) -> Iterator[Moment]:
    holder = secrets.token_hex(16)

    def renew() -> None:
        # A user who may only read goes without, and is told below if that mattered.
        with suppress(BadSetup):
            holds.renew(journal, holder)

    renew()
    try:
        with Repeating("renewing the hold", holds.HOLD_SECONDS / 6, renew):
            moment = _read(journal)
            try:
                yield moment
            except DataLoss:
                _require_unmoved(journal, moment)
                raise
            _require_unmoved(journal, moment)
    finally:
        with suppress(PosfeeError):
            holds.release(journal, holder)


def used_ids(
    journal: Journal, through: int
) -> Iterator[tuple[str, list[tuple[bytes, bytes, int]]]]:
    """A namespace and a page of its IDs, each with its value and its entry's last sequence."""
    keys, connection = journal.keys, journal.connection
    with connection.use() as redis:
        found = set(redis.scan_iter(keys.prefix + "*", 10 * _PAGE, "hash"))
    names = {key.decode(errors="replace").removeprefix(keys.prefix) for key in found}
    for namespace in sorted(names - set(_OVERWRITTEN)):
        if keys.named(namespace).startswith(keys.restore):
            continue
        cursor = None
        while cursor != 0:
            with connection.use() as redis:
                cursor, page = redis.hscan(keys.named(namespace), cursor or 0, count=_PAGE)
            with blaming("ids", f"the hash {keys.named(namespace)}"):
                rows = [(key, value, _sequence_of(value)) for key, value in page.items()]
            if rows := [row for row in rows if row[2] <= through]:
                yield namespace, rows


def _sequence_of(value: bytes) -> int:
    return int(value) if value.isdigit() else msgspec.json.decode(value, type=Receipt).last_sequence


def _read(journal: Journal) -> Moment:
    keys = journal.keys
    last_id, *lists = _READ.run(
        journal.connection, [keys.journal, *map(keys.named, _OVERWRITTEN)], []
    )
    hashes = {
        name: dict(zip(pairs[::2], pairs[1::2], strict=True))
        for name, pairs in zip(_OVERWRITTEN, lists, strict=True)
    }
    last = int(last_id.partition(b"-")[0])
    if not (last or any(hashes.values())):
        message = f"this Redis holds nothing of a ledger named {keys.ledger_name!r}"
        raise NotFound("LEDGER_NOT_FOUND", message, ledger=keys.ledger_name)
    with blaming("chain", f"the hash {keys.head}"):
        fields = hashes["head"]
        check_format(int(fields.get(b"format", FORMAT)))
        head = Head(int(fields.get(b"sequence", 0)), fields.get(b"hash", b"").decode())
    with blaming("archive", f"the hash {keys.archive}"):
        marker = Marker.of(hashes["archive"])
    if (end := max(last, marker.sequence)) > head.sequence:
        message = f"the head is sequence {head.sequence}, and records go on to {end}"
        raise damage("chain", message, head.sequence + 1)
    return Moment(head, marker, hashes)


def _require_unmoved(journal: Journal, moment: Moment) -> None:
    now = _read(journal)
    if any(now.hashes[name] != moment.hashes[name] for name in ("archive", "snapshots")):
        message = (
            "the ledger was archived or snapshotted while it was read, since the hold on it "
            "lapsed or this Redis user may not write one; run it again"
        )
        raise Unavailable("LEDGER_MOVED", message)
