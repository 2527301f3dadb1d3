"""The API's messages of records as tables of text. For small writes it is quicker than Arrow."""

from collections.abc import Iterable
from datetime import UTC

import pyarrow as pa

from posfee.v1.records_pb2 import StreamRecordsResponse
from posfee_gateway.files.enums import words_of
from posfee_gateway.files.exports.record_columns import KINDS, column_of
from posfee_gateway.files.exports.schema import Row, time_text


def table_of(replies: Iterable[StreamRecordsResponse]) -> pa.Table:
    """With the `actor` and `write_id` of each row's entry."""
    rows = [row for reply in replies for row in _rows_of(reply)]
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.Table.from_pylist(rows, pa.schema(dict.fromkeys(names, pa.string())))


def _rows_of(reply: StreamRecordsResponse) -> Iterable[Row]:
    time = time_text(reply.records[0].time.ToDatetime(UTC))
    shared = {"time": time, "actor": reply.entry.actor, "write_id": reply.entry.id}
    for record in reply.records:
        kind = record.WhichOneof("kind") or ""
        row = {"sequence": str(record.sequence), "kind": kind, **shared}
        for name in ("round_id", "account_id", "asset_id", "balance_change"):
            if value := getattr(record, name):
                row[name] = value
        details = getattr(record, kind)
        for name, column, words in _LAYOUTS[kind]:
            value = getattr(details, name)
            if text := (words.get(value, "") if words else str(value)):
                row[column] = text
        yield row


def _layout(kind: str) -> list[tuple[str, str, dict[int, str]]]:
    """Each field's name, its column, and for an enum or a flag the word for each value."""
    layout = []
    for field in KINDS[kind].fields:
        words = {0: "false", 1: "true"} if field.type == field.TYPE_BOOL else {}
        if field.enum_type:
            words = words_of(field.enum_type)
        layout.append((field.name, column_of(kind, field.name), words))
    return layout


_LAYOUTS = {kind: _layout(kind) for kind in KINDS}
