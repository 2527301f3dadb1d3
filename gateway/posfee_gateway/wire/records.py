"""Blocks of records as protobuf messages."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any

import pyarrow as pa
from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from posfee.v1.records_pb2 import EntryInfo, Record, StreamRecordBatchesResponse
from posfee_engine.ledger.decimals import format_trimmed, format_units
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import PRICE_PLACES
from posfee_engine.ledger.records import NONE, Field, FieldType
from posfee_engine.ledger.tables import Table
from posfee_engine.records.arrow import to_batch
from posfee_engine.records.blocks import Block
from posfee_gateway.wire.replies import MESSAGE_BYTES

# The widest record, a trade fee with the longest IDs and amounts, is under 3,000 bytes.
ROWS_PER_MESSAGE = 1_000
ROWS_PER_BATCH = 1 << 14


def entry_info(block: Block) -> EntryInfo:
    origin = block.origin
    claim_id = origin.claim.id if origin.claim else ""
    return EntryInfo(
        entry_hash=block.entry_hash, actor=origin.actor, command=origin.command, id=claim_id
    )


def add_records(records: RepeatedCompositeFieldContainer[Record], block: Block) -> None:
    values = _Values(block.completed(), block.ledger)
    template = Record(round_id=block.origin.round_id)
    template.time.FromDatetime(block.origin.time)
    details = getattr(template, block.kind.name)
    details.SetInParent()

    # Most columns hold one value throughout, and copying a message is cheaper than setting them.
    common = {
        "sequence": block.sequences.tolist(),
        "account_id": values.of("account", Field.ACCOUNT),
        "asset_id": values.of("asset", Field.ASSET),
        "balance_change": values.of("balance_change", Field.AMOUNT),
    }
    own = {name: values.of(name, kind) for name, kind in block.kind.fields.items()}
    for message, columns in ((template, common), (details, own)):
        for name in [name for name, column in columns.items() if len(column) == 1]:
            setattr(message, name, columns.pop(name)[0])

    start = len(records)
    records.extend(repeat(template, len(block)))
    added = records[start:]
    _set_columns(added, common)
    _set_columns([getattr(record, block.kind.name) for record in added] if own else [], own)


def _set_columns(messages: Sequence[Any], columns: dict[str, Sequence[Any]]) -> None:
    for name, column in columns.items():
        for message, value in zip(messages, column, strict=True):
            setattr(message, name, value)


class _Values:
    """A table's columns as Python values. A column with one value throughout may give just one."""

    def __init__(self, table: Table, ledger: Ledger) -> None:
        self._table, self._ledger = table, ledger
        self._assets = _compact(table["asset"])

    def of(self, name: str, kind: FieldType) -> Sequence[Any]:
        if kind is Field.TEXT:
            return self._table.text(name)
        numbers, ledger = _compact(self._table[name]), self._ledger
        match kind:
            case Field.AMOUNT:
                return self._amounts(numbers)
            case Field.PRICE:
                return [format_trimmed(number, PRICE_PLACES) for number in numbers]
            case Field.FLAG:
                return [bool(number) for number in numbers]
            case Field.ACCOUNT:
                ids = ledger.accounts.ids
                return ["" if index == NONE else ids[index] for index in numbers]
            case Field.ASSET | Field.INSTRUMENT:
                known = ledger.asset_at if kind is Field.ASSET else ledger.instrument_at
                return ["" if index == NONE else known[index].id for index in numbers]
            case _:
                return numbers

    def _amounts(self, units: list[int]) -> list[str]:
        asset_at = self._ledger.asset_at
        if len(self._assets) == 1 and self._assets[0] != NONE:
            places = asset_at[self._assets[0]].decimals
            return [format_units(amount, places) for amount in units]
        rows = len(self._table)
        pairs = zip(_spread(self._assets, rows), _spread(units, rows), strict=True)
        return ["" if index == NONE else asset_at[index].format(amount) for index, amount in pairs]


def _compact(column: Ints) -> list[int]:
    constant = all((limb == limb[0]).all() for limb in column.limbs)
    return (column[:1] if constant else column).to_list()


def _spread(values: list[int], rows: int) -> Iterable[int]:
    return repeat(values[0], rows) if len(values) == 1 else values


def batch_responses(block: Block) -> Iterable[StreamRecordBatchesResponse]:
    for part in block.split(ROWS_PER_BATCH):
        batch = to_batch(part)
        if batch.nbytes > MESSAGE_BYTES:
            for half in part.split((len(part) + 1) // 2):
                yield from batch_responses(half)
            continue
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema) as writer:
            writer.write_batch(batch)
        yield StreamRecordBatchesResponse(
            kind=part.kind.name,
            arrow_ipc=sink.getvalue().to_pybytes(),
            last_sequence=int(part.sequences[-1]),
            entry=entry_info(part),
        )
