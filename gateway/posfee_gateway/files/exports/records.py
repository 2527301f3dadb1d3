"""Records as flat rows, from the gateway and from the archive's files."""

import heapq
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow.dataset as ds

from posfee.v1.records_pb2 import Record
from posfee_engine.ledger.errors import OutOfRange
from posfee_engine.ledger.records import Field
from posfee_engine.maintenance import segments
from posfee_engine.rules.catalog import RECORD_KINDS
from posfee_gateway.client import Client
from posfee_gateway.client.records import RecordQuery
from posfee_gateway.files.exports.sheets import Row, Type
from posfee_gateway.server.wire.fields import enum_prefix

_COMMON = {
    "sequence": Type.INTEGER,
    "time": Type.TIME,
    **dict.fromkeys(("kind", "round_id", "account_id", "asset_id"), Type.TEXT),
    "balance_change": Type.DECIMAL,
}
_TYPES = {
    Field.AMOUNT: Type.DECIMAL,
    Field.PRICE: Type.DECIMAL,
    Field.INTEGER: Type.INTEGER,
    Field.FLAG: Type.FLAG,
}
# Other kinds have an amount called `value`.
_RENAMED = {("setting_change", "value"): "setting_value"}
_RATES = ("step", "cumulative_rate")


def schema_of(kinds: Collection[str]) -> dict[str, Type]:
    """The common columns, then those of the kinds, or of every kind if none is named."""
    schema = dict(_COMMON)
    for kind in RECORD_KINDS.values():
        for name, field in kind.fields.items() if kind.name in (kinds or RECORD_KINDS) else ():
            plain = Type.DIGITS if name in _RATES else Type.TEXT
            typed = _TYPES.get(field, plain) if isinstance(field, Field) else plain
            schema[_RENAMED.get((kind.name, name), name)] = typed
    return schema


def time_text(time: datetime) -> str:
    """Of fixed width, so that texts compare as times do."""
    return time.astimezone(UTC).replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"


@dataclass(frozen=True)
class Selection:
    after_sequence: int = 0
    # From the first, up to but not including the second.
    since: datetime | None = None
    until: datetime | None = None
    round_id: str = ""
    account_id: str = ""
    instrument_id: str = ""
    kinds: Collection[str] = ()


class History:
    """Every record up to one sequence. It raises rather than leave any out."""

    def __init__(self, client: Client, archive_dir: Path | None, through: int = 0) -> None:
        self._client, self._archive_dir = client, archive_dir
        world = client.get_state_of_world()
        self.through = through or world.sequence
        self.decimals = {asset.id: asset.decimals for asset in world.assets}

    def rows(self, selection: Selection) -> Iterator[Row]:
        status, after = self._client.get_storage_status(), selection.after_sequence
        if selection.round_id:
            after = max(after, self._client.get_round(selection.round_id).first_sequence - 1)
        if after < status.archived_through and not self._starts_in_redis(status, selection):
            yield from self._archived(status, selection, after)
        since, until = (time_text(at) if at else "" for at in (selection.since, selection.until))
        after = max(after, status.archived_through)
        query = RecordQuery(
            after_sequence=after,
            round_id=selection.round_id,
            account_id=selection.account_id,
            instrument_id=selection.instrument_id,
        )
        with closing(self._client.record_messages(**query)) as replies:
            for reply in replies:
                time = time_text(reply.records[0].time.ToDatetime(UTC))
                if reply.records[0].sequence > self.through or (until and time >= until):
                    return
                for record in reply.records if time >= since else ():
                    kind = record.WhichOneof("kind") or ""
                    if kind in (selection.kinds or RECORD_KINDS):
                        yield _flattened(record, kind, time)

    def _starts_in_redis(self, status: Any, selection: Selection) -> bool:
        if not selection.since:
            return False
        with closing(self._client.records(after_sequence=status.archived_through)) as records:
            oldest = next(records, None)
        return bool((oldest.time if oldest else status.archive_time) < selection.since)

    def _archived(self, status: Any, selection: Selection, after: int) -> Iterator[Row]:
        through, location = status.archived_through, status.archive_location
        if not self._archive_dir:
            message = (
                f"records up to sequence {through} have moved to {location}: give --archive-dir, "
                f"or take only later ones with --since or --after {through}"
            )
            raise OutOfRange("RECORDS_ARCHIVED", message, archived_through=through)
        folder = segments.folder_of(self._archive_dir, status.ledger)
        # The gateway confirms that these files end where its journal goes on.
        found = list(segments.covering(folder, after, through))
        position = RecordQuery(after_sequence=through, after_entry_hash=found[-1].head.hash)
        with closing(self._client.record_messages(**position)) as replies:
            next(replies, None)
        for segment in found:
            segment.check_files()
            kinds = {file.kind for file in segment.manifest.files}
            parts = [
                self._archived_kind(segment, kind, selection, after)
                for kind in kinds.intersection(selection.kinds or RECORD_KINDS)
                if not selection.instrument_id or "instrument_id" in RECORD_KINDS[kind].fields
            ]
            yield from heapq.merge(*parts, key=lambda row: int(row["sequence"]))

    def _archived_kind(
        self, segment: segments.Segment, kind: str, selection: Selection, after: int
    ) -> Iterator[Row]:
        wanted = (ds.field("sequence") > after) & (ds.field("sequence") <= self.through)
        for name in ("round_id", "account_id", "instrument_id"):
            if value := getattr(selection, name):
                wanted &= ds.field(name) == value
        if selection.since:
            wanted &= ds.field("time") >= selection.since
        if selection.until:
            wanted &= ds.field("time") < selection.until
        fields = {"balance_change": Field.AMOUNT, **RECORD_KINDS[kind].fields}
        for file in (each for each in segment.manifest.files if each.kind == kind):
            data = ds.dataset(segment.path / file.name, format="parquet")
            for batch in data.to_batches(filter=wanted, batch_size=10_000, use_threads=False):
                for values in batch.to_pylist():
                    places = self.decimals.get(values["asset_id"])
                    row = {"kind": kind}
                    for name, value in values.items():
                        if text := _text(value, fields.get(name), places):
                            row[_RENAMED.get((kind, name), name)] = text
                    yield row


def _text(value: object, field: object, places: int | None) -> str:
    """An archived value as the gateway would write it."""
    if value is None or (isinstance(field, tuple) and value == field[0]):
        return ""
    match value:
        case bool():
            return str(value).lower()
        case datetime():
            return time_text(value)
        case Decimal() if field is Field.AMOUNT:
            return "" if places is None else f"{value:.{places}f}"
        case Decimal():
            return f"{value:f}".rstrip("0").rstrip(".")
    return str(value)


def _flattened(record: Record, kind: str, time: str) -> Row:
    row = {"sequence": str(record.sequence), "time": time, "kind": kind}
    for name in ("round_id", "account_id", "asset_id", "balance_change"):
        if value := getattr(record, name):
            row[name] = value
    details = getattr(record, kind)
    for name, column, words in _LAYOUTS[kind]:
        value = getattr(details, name)
        if text := (words.get(value, "") if words else str(value)):
            row[column] = text
    return row


def _layout(kind: str) -> list[tuple[str, str, dict[int, str]]]:
    """Each field's name, its column, and for an enum or a flag the word for each value."""
    layout = []
    for field in getattr(Record(), kind).DESCRIPTOR.fields:
        words = {0: "false", 1: "true"} if field.type == field.TYPE_BOOL else {}
        if enum := field.enum_type:
            words = {v.number: v.name.removeprefix(enum_prefix(enum)) for v in enum.values[1:]}
        layout.append((field.name, _RENAMED.get((kind, field.name), field.name), words))
    return layout


_LAYOUTS = {kind: _layout(kind) for kind in RECORD_KINDS}
