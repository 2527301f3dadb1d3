"""The audit: replay all that is stored, oldest first, and stop at the first thing that is wrong."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct

from posfee_engine.ledger.conservation import imbalances
from posfee_engine.ledger.entries import Effects
from posfee_engine.ledger.errors import DataLoss, Refused
from posfee_engine.ledger.instruments import READABLE_REGISTERS
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.tables import Table
from posfee_engine.maintenance import segments
from posfee_engine.maintenance.archived import Archive
from posfee_engine.maintenance.history import bad_entry, blaming, damage, name_of, walk
from posfee_engine.maintenance.moment import Moment, held_moment
from posfee_engine.maintenance.tally import Tally
from posfee_engine.maintenance.verify_archive import verify_archive
from posfee_engine.maintenance.verify_ids import IdCheck
from posfee_engine.records.blocks import blocks_of
from posfee_engine.store.commit import readable
from posfee_engine.store.consumers import Progress
from posfee_engine.store.format import Head, Stored
from posfee_engine.store.journal import Journal
from posfee_engine.store.snapshots import BASE, LATEST, head_of


class Report(Struct, frozen=True):
    ledger: str
    sequence: int
    entry_hash: str
    # Those replayed from Redis.
    entries: int
    snapshots: int
    archived_through: int
    archive_segments: int


def verify(
    journal: Journal,
    *,
    archive_dir: Path | None = None,
    archive_after: int = 0,
    skip_archive: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> Report:
    """Check a ledger as of now, live or not. Damage raises DataLoss.

    Its details name the `check` that failed and, if it has a place, the first bad `sequence`.
    `progress` is told the records done and their total.
    """
    with held_moment(journal) as moment:
        marker, head = moment.marker, moment.head
        audit = _Audit(journal, moment)
        checked = 0
        if marker.sequence > archive_after and not skip_archive:
            folder = _archive_folder(journal, moment, archive_dir)
            check = partial(audit.ids.check_archived, now=audit.now)
            checked = verify_archive(folder, marker, audit.ledger, archive_after, check)
        entries = 0
        for stored in walk(journal, marker.head, head.sequence):
            audit.replay(stored)
            entries += 1
            if progress:
                progress(stored.head.sequence - marker.sequence, head.sequence - marker.sequence)
        audit.finish()
    name = journal.keys.ledger_name
    return Report(name, *head, entries, audit.snapshots, marker.sequence, checked)


class _Audit:
    def __init__(self, journal: Journal, moment: Moment) -> None:
        self._journal, self._moment = journal, moment
        self.ids, self.now = IdCheck(journal), _latest_time(journal, moment.head)
        self.snapshots = 0
        base, marker = moment.snapshot(BASE), moment.marker
        self.ledger = self._load(base, BASE) if base else Ledger()
        self._head = head_of(base) if base else Head()
        if self._head != marker.head:
            message = f"no base snapshot is at sequence {marker.sequence}, where the archive ends"
            raise damage("snapshot", message)
        self._latest = moment.snapshot(LATEST)
        if self._latest and head_of(self._latest).sequence <= marker.sequence:
            self._latest = None  # It is about to be swept, and no start would use it.

    def replay(self, stored: Stored) -> None:
        header, ledger = stored.header, self.ledger
        if header.origin.time < ledger.time:
            raise bad_entry(header, "chain", "is earlier than the entry before it")
        with blaming("entry", name_of(header), header.first_sequence):
            effects = self._journal.effects(header)
            for asset_id, units in imbalances(ledger, effects).items():
                amount = f"{ledger.assets[asset_id].format(abs(units))} {asset_id}"
                verb = "creates" if units > 0 else "destroys"
                raise bad_entry(header, "conservation", f"{verb} {amount}")
            ledger.apply(effects, header.origin.time)
            self._check_records(stored, effects)
            self.ids.check_claim(header, self.now)
            self.ids.check_further_ids(header)
        self._head = stored.head
        if (latest := self._latest) and head_of(latest) == stored.head:
            self._latest = None
            if part := _difference(self._load(latest, LATEST).as_effects(), ledger.as_effects()):
                place = f"the latest snapshot, at sequence {header.last_sequence},"
                raise damage("snapshot", f"{place} has other {part} than the entries give")

    def finish(self) -> None:
        moment = self._moment
        if self._head != moment.head:
            message = f"the head does not name the last entry, at sequence {self._head.sequence}"
            raise damage("chain", message, self._head.sequence)
        if self._latest:
            raise damage("snapshot", "the latest snapshot is not of any entry in the journal")
        for register in READABLE_REGISTERS:
            self._check_readable(register)
        self.ids.check_no_others(moment)
        for key, data in moment.hashes["consumers"].items():
            name = f"the consumer {key.decode(errors='replace')!r}"
            with blaming("consumers", name):
                sequence = msgspec.json.decode(data, type=Progress).sequence
            if not moment.marker.sequence <= sequence <= moment.head.sequence:
                raise damage("consumers", f"{name} is at {sequence}, outside what Redis holds")

    def _load(self, snapshot: Stored, slot: str) -> Ledger:
        ledger, what = Ledger(), f"the {slot} snapshot"
        with blaming("snapshot", what):
            ledger.apply(self._journal.effects(snapshot.header), snapshot.header.origin.time)
            if assets := _unbalanced_assets(ledger):
                raise damage("snapshot", f"{what} does not conserve {', '.join(assets)}")
        self.snapshots += 1
        return ledger

    def _check_records(self, stored: Stored, effects: Effects) -> None:
        header, ledger, tally = stored.header, self.ledger, Tally()
        count = 0
        for block in blocks_of(stored, self._journal.fetch, ledger):
            table = block.completed()
            count += len(table)
            tally.add(table["account"].array, table["asset"].array, table["balance_change"])
        if count != header.last_sequence - header.first_sequence + 1:
            raise bad_entry(header, "entry", f"holds {count} records")
        for table in effects.postings:
            tally.add(table["account"].array, table["asset"].array, -table["amount"])
        if found := tally.first_nonzero():
            account, asset = ledger.accounts.ids[found[0]], ledger.asset_at[found[1]].id
            problem = f"changes {account!r}'s {asset} by another amount than its records say"
            raise bad_entry(header, "conservation", problem)

    def _check_readable(self, register: str) -> None:
        values = self.ledger.registers.stored.get(register, {})
        expected = {key.encode(): readable(value).encode() for key, value in values.items()}
        found = self._moment.hashes[register]
        for key in sorted(expected.keys() | found.keys()):
            if found.get(key) != expected.get(key):
                shown = (key, found.get(key, b"nothing"), expected.get(key, b"nothing"))
                name, has, due = (text.decode(errors="replace") for text in shown)
                where = self._journal.keys.named(register)
                raise damage("readable", f"{where} has {has} for {name!r}; the entries give {due}")


def _archive_folder(journal: Journal, moment: Moment, directory: Path | None) -> Path:
    name, location = journal.keys.ledger_name, moment.marker.location
    folder = segments.folder_of(directory, name) if directory else Path(location)
    if not directory and not folder.is_dir():
        message = (
            f"records up to sequence {moment.marker.sequence} went to {location}, and {folder} is "
            "not a directory here: give --archive-dir, or --skip-archive to check Redis alone"
        )
        raise Refused("ARCHIVE_NOT_FOUND", message, location=location)
    # Where the gateway wrote it, a segment that is missing or differs is damage.
    if folder.resolve() != Path(location).resolve() or not folder.is_dir():
        Archive(folder, *moment.marker.head, location)
    return folder


def _latest_time(journal: Journal, head: Head) -> datetime:
    """Redis's time, or the last entry's if the ledger is ahead of that clock."""
    times = [journal.clock()]
    with suppress(DataLoss), blaming("chain", "the last entry"):  # The replay will name it.
        last = journal.entries(max(0, head.sequence - 1), head.sequence)
        times += [stored.header.origin.time for stored in last]
    return max(times)


def _unbalanced_assets(ledger: Ledger) -> list[str]:
    excess = Counter({asset_id: -units for asset_id, units in ledger.inflows.items()})
    for asset in ledger.assets.values():
        excess[asset.id] += ledger.balances[asset.index].total()
    for index, instrument in ledger.instrument_at.items():
        rows = ledger.positions.rows_by_account(index)
        excess[instrument.asset.id] -= ledger.positions.cost.take(rows).sum()
    return sorted(asset_id for asset_id, units in excess.items() if units)


def _difference(found: Effects, expected: Effects) -> str:
    """The first part in which two states differ, or ""."""
    same = {
        "accounts": _same_tables(found.accounts, expected.accounts),
        "balances": _same_tables(found.postings, expected.postings),
        "positions": _same_tables(found.positions, expected.positions),
        "registers": found.registers == expected.registers,
        "inflows": found.inflows == expected.inflows,
    }
    return next((part for part, equal in same.items() if not equal), "")


def _same_tables(found: list[Table], expected: list[Table]) -> bool:
    return list(map(len, found)) == list(map(len, expected)) and all(
        not np.any((column - other[name]).nonzero)
        if isinstance(column, Ints)
        else column == other.text(name)
        for table, other in zip(found, expected, strict=True)
        for name, column in table.columns.items()
    )
