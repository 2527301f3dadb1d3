"""One moment of a live ledger, for an audit or a backup to read at its own pace.

The keys that are overwritten are read in one step. The rest only grow while a hold is in place,
so what they held at that moment is whatever is not past its head.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import msgspec

from posfee_engine.ledger.errors import BadSetup, DataLoss, NotFound, PosfeeError, Unavailable
from posfee_engine.maintenance.history import blaming, damage
from posfee_engine.store import holds, inventory
from posfee_engine.store.archive import Marker
from posfee_engine.store.format import FORMAT, Head, Stored, check_format, unseal
from posfee_engine.store.inventory import Fields
from posfee_engine.store.journal import Journal
from posfee_engine.store.receipts import Receipt
from posfee_engine.upkeep import Repeating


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
    """The block fails if what it read may not all be of that moment, or of one server."""
    with _hold(journal), journal.connection.staying_on_one_server():
        moment = _read(journal)
        try:
            yield moment
        except DataLoss:
            _require_unmoved(journal, moment)
            raise
        _require_unmoved(journal, moment)


@contextmanager
def _hold(journal: Journal) -> Iterator[None]:
    holder = secrets.token_hex(16)

    def renew() -> None:
        # A user who may only read goes without, and is told afterwards if that mattered.
        with suppress(BadSetup):
            holds.renew(journal, holder)

    renew()
    try:
        with Repeating("renewing the hold", holds.HOLD_SECONDS / 6, renew):
            yield
    finally:
        with suppress(PosfeeError):
            holds.release(journal, holder)


def used_ids(
    journal: Journal, through: int
) -> Iterator[tuple[str, list[tuple[bytes, bytes, int]]]]:
    """A namespace and a page of its IDs, each with its value and its entry's last sequence."""
    for namespace in inventory.id_namespaces(journal):
        hash_key = journal.keys.named(namespace)
        for page in inventory.hash_pages(journal, hash_key):
            with blaming("ids", f"the hash {hash_key}"):
                rows = [(key, value, _sequence_of(value)) for key, value in page.items()]
            if rows := [row for row in rows if row[2] <= through]:
                yield namespace, rows


def _sequence_of(value: bytes) -> int:
    return int(value) if value.isdigit() else msgspec.json.decode(value, type=Receipt).last_sequence


def _read(journal: Journal) -> Moment:
    keys = journal.keys
    last, hashes = inventory.overwritten_hashes(journal)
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
    # A server that was demoted keeps its sockets, and takes on its successor's history.
    if now.head != moment.head and not _leads_on_from(journal, moment.head):
        message = "the journal went back while it was read, as after a failover; run it again"
        raise Unavailable("STORE_CHANGED", message)


def _leads_on_from(journal: Journal, head: Head) -> bool:
    following = next(journal.entries(head.sequence, head.sequence + 1), None)
    return following is not None and following.header.previous == head.hash
