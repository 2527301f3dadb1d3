"""An audit's check of the archive's files, against the marker and the base snapshot."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from posfee_engine.ledger.arrow_ints import from_arrow
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.rounding import Round
from posfee_engine.maintenance import account_index, segments
from posfee_engine.maintenance.archived_blocks import indexes_of
from posfee_engine.maintenance.figures import PLACES
from posfee_engine.maintenance.history import blaming, damage, linked
from posfee_engine.maintenance.segments import ENTRIES, Segment
from posfee_engine.maintenance.tally import Tally
from posfee_engine.store.archive import Marker
from posfee_engine.store.format import Header, Stored, unseal


def verify_archive(
    folder: Path, marker: Marker, base: Ledger, after: int, check_entry: Callable[[Header], None]
) -> int:
    """Check the segments that hold records after a sequence, and return how many there are."""
    tally, count = Tally(), 0
    previous: Segment | None = None
    for segment in _chain(folder, marker, after):
        count += 1
        segment.check_files()
        with blaming("archive", str(segment.path), segment.manifest.first_sequence):
            head = segment.before
            for stored in linked(_entries(segment), head, segment.head.sequence):
                head = stored.head
                check_entry(stored.header)
            if head != segment.head:
                raise _bad(segment, "does not end with the entry that its manifest names")
            _check_index(segment, previous, _add_records(segment, base, tally))
        previous = segment
    if not after:
        _require_balances(base, tally, folder)
    return count


def _chain(folder: Path, marker: Marker, after: int) -> Iterator[Segment]:
    for segment in segments.covering(folder, after, marker.sequence):
        newest = segment.head.sequence >= marker.sequence
        if newest and (segment.head, segment.digest) != (marker.head, marker.manifest):
            raise _bad(segment, "is not the segment that Redis names as the newest")
        yield segment


def _entries(segment: Segment) -> Iterator[Stored]:
    for file in segment.manifest.files:
        if file.kind == ENTRIES:
            for row in segment.read(file, ["header", "entry_hash"]).to_pylist():
                yield unseal(row["header"].encode(), row["entry_hash"], "its copy in the archive")


def _add_records(segment: Segment, base: Ledger, tally: Tally) -> account_index.Builder:
    """Returns the index that the records call for."""
    first, last = segment.manifest.first_sequence, segment.manifest.last_sequence
    assets = {asset.id: asset.index for asset in base.assets.values()}
    sequences, index = [], account_index.Builder()
    for file in segment.record_files:
        table = segment.read(file, ["sequence", "account_id", "asset_id", "balance_change"])
        sequences.append(table["sequence"].to_numpy())
        index.add(table["account_id"])
        tally.add(
            indexes_of(table["account_id"].combine_chunks(), base.accounts.index),
            indexes_of(table["asset_id"].combine_chunks(), assets),
            from_arrow(table["balance_change"].combine_chunks()),
        )
    if not np.array_equal(np.sort(np.concatenate(sequences)), np.arange(first, last + 1)):
        raise _bad(segment, f"does not hold each record from {first} to {last} once")
    return index


def _check_index(segment: Segment, previous: Segment | None, due: account_index.Builder) -> None:
    manifest = segment.manifest
    if not (file := manifest.account_index):
        return
    segment.check(file)
    if manifest.indexed_from == manifest.first_sequence:
        expected = due.table(None, 0)
    elif previous and (earlier := previous.manifest.account_index):
        expected = due.table(previous.read(earlier), previous.manifest.first_sequence)
    else:
        return  # It builds on a segment that this audit was told to skip.
    if not segment.read(file).equals(expected):
        raise _bad(segment, "has an index of accounts that its records do not give")


def _require_balances(base: Ledger, tally: Tally, folder: Path) -> None:
    for index, balances in base.balances.items():
        holders, finer = balances.holders(), 10 ** (PLACES - base.asset_at[index].decimals)
        amounts = balances.take(holders).scale(Fraction(finer), Round.DOWN)
        tally.add(holders, np.full(len(holders), index), -amounts)
    if found := tally.first_nonzero():
        account, asset = base.accounts.ids[found[0]], base.asset_at[found[1]].id
        message = (
            f"the records in {folder} do not add up to {account!r}'s {asset} in the base snapshot"
        )
        raise damage("archive", message)


def _bad(segment: Segment, problem: str) -> Exception:
    return damage("archive", f"{segment.path} {problem}", segment.manifest.first_sequence)
