"""Copying a live ledger's keys, as of one moment, to a file."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from posfee_engine.maintenance.backup_file import Contents, writing
from posfee_engine.maintenance.durable import require_free
from posfee_engine.maintenance.history import blaming, damage, name_of, walk
from posfee_engine.maintenance.moment import Moment, held_moment, used_ids
from posfee_engine.store import inventory
from posfee_engine.store.format import Stored
from posfee_engine.store.journal import Journal
from posfee_engine.store.restoring import Part
from posfee_engine.store.snapshots import BASE, LATEST
from posfee_engine.store.trade_log import Item

_PART_BYTES = 1 << 20


def back_up(
    journal: Journal,
    path: Path,
    *,
    overwrite: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Contents:
    """Every link and digest is checked on the way. The archive's files are not copied."""
    require_free(path, overwrite=overwrite)
    with writing(path) as file, held_moment(journal) as moment:
        marker, consumers = moment.marker, len(moment.hashes["consumers"])
        contents = Contents(
            ledger=journal.keys.ledger_name,
            time=journal.clock(),
            sequence=moment.head.sequence,
            entry_hash=moment.head.hash,
            consumers=consumers,
            archived_through=marker.sequence,
            archive_location=marker.location,
        )
        file.add(contents)
        keys, through = journal.keys, moment.head.sequence
        for part in chain(
            _overwritten(journal, moment),
            _entries(journal, moment, progress),
            _stream(journal, keys.trade_log, journal.trade_log.pages(through=through)),
            # Before the IDs themselves, so that none is copied without what will forget it.
            _stream(journal, keys.archived_ids, inventory.stream_pages(journal, keys.archived_ids)),
            _ids(journal, through),
        ):
            file.add(part)
    return contents


def _overwritten(journal: Journal, moment: Moment) -> Iterator[Part]:
    for name, fields in moment.hashes.items():
        if fields:
            yield Part("HSET", name, [_flat(fields.items())])
    for slot in (BASE, LATEST):
        if snapshot := moment.snapshot(slot):
            with blaming("snapshot", f"the {slot} snapshot"):
                yield from _chunks(journal, snapshot)


def _entries(
    journal: Journal, moment: Moment, progress: Callable[[int, int], object] | None
) -> Iterator[Part]:
    marker, head = moment.marker, moment.head
    unswept = journal.entries(marker.swept, marker.sequence)
    calls, size, last = [], 0, marker.head
    for stored in chain(unswept, walk(journal, marker.head, head.sequence)):
        last = stored.head
        with blaming("entry", name_of(stored.header), stored.header.first_sequence):
            yield from _chunks(journal, stored)
        calls.append([b"%d-0" % last.sequence, b"hash", last.hash.encode(), b"header", stored.data])
        size += len(stored.data)
        if size >= _PART_BYTES:
            yield Part("XADD", "journal", calls)
            calls, size = [], 0
        if progress:
            progress(last.sequence - marker.swept, head.sequence - marker.swept)
    if last != head:
        raise damage("chain", "the head does not name the last entry", last.sequence)
    if calls:
        yield Part("XADD", "journal", calls)


def _chunks(journal: Journal, stored: Stored) -> Iterator[Part]:
    for chunk in stored.header.chunks:
        yield Part("SET", _name(journal, journal.keys.chunk(chunk.name)), [[journal.fetch(chunk)]])


def _stream(journal: Journal, key: str, pages: Iterable[list[Item]]) -> Iterator[Part]:
    for items in pages:
        calls = [[item_id, *_flat(fields.items())] for item_id, fields in items]
        yield Part("XADD", _name(journal, key), calls)


def _ids(journal: Journal, through: int) -> Iterator[Part]:
    """Each receipt goes with its place in the sorted set that orders it or expires it."""
    keys = journal.keys
    for namespace, rows in used_ids(journal, through):
        yield Part("HSET", namespace, [_flat(row[:2] for row in rows)])
        if receipts := [key for key, value, _ in rows if not value.isdigit()]:
            yield from _places(journal, keys.order(namespace), receipts)
            lead = f"{namespace}:".encode()
            yield from _places(journal, keys.expiring, [lead + key for key in receipts])


def _places(journal: Journal, key: str, members: list[bytes]) -> Iterator[Part]:
    scores = zip(inventory.scores(journal, key, members), members, strict=True)
    if pairs := [(b"%d" % score, member) for score, member in scores if score is not None]:
        yield Part("ZADD", _name(journal, key), [_flat(pairs)])


def _flat(pairs: Iterable[tuple[bytes, bytes]]) -> list[bytes]:
    return list(chain.from_iterable(pairs))


def _name(journal: Journal, key: str) -> str:
    return key.removeprefix(journal.keys.prefix)
