"""Blocks of records as protobuf messages."""

from collections import deque
from collections.abc import Iterable, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Any

import pyarrow as pa

from posfee.v1.records_pb2 import (
    EntryInfo,
    Record,
    StreamRecordBatchesResponse,
    StreamRecordsResponse,
)
from posfee_engine.ledger.arrow_ints import to_text
from posfee_engine.ledger.decimals import format_trimmed
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import PRICE_PLACES
from posfee_engine.ledger.records import NONE, Field, FieldType
from posfee_engine.ledger.tables import Table
from posfee_engine.records.arrow import to_batch
from posfee_engine.records.blocks import Block
from posfee_gateway.server.wire.replies import MESSAGE_BYTES

# The widest record, a trade fee with the longest IDs and amounts, is under 3,000 bytes.
ROWS_PER_MESSAGE = 1_000
# Decimals are mostly zero bytes. LZ4 costs less time than copying them through gRPC would.
_IPC_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4")


def entry_info(block: Block) -> EntryInfo:
    origin = block.origin
    claim_id = origin.claim.id if origin.claim else ""
    return EntryInfo(
        entry_hash=block.entry_hash, actor=origin.actor, command=origin.command, id=claim_id
    )


def records_response(block: Block) -> StreamRecordsResponse:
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

    # Messages that follow one another on the wire merge, so one parse makes all the copies.
    copies = StreamRecordsResponse(records=[template]).SerializeToString() * len(block)
    reply = StreamRecordsResponse(entry=entry_info(block))
    reply.MergeFromString(copies)
    added = reply.records[:]
    _set_columns(added, common)
    _set_columns(list(map(attrgetter(block.kind.name), added)) if own else [], own)
    return reply


def _set_columns(messages: Sequence[Any], columns: dict[str, Sequence[Any]]) -> None:
    for name, column in columns.items():
        # An empty deque drains the map with no Python frame for each row.
        deque(map(setattr, messages, repeat(name), column), 0)


class _Values:
    """A table's columns as Python values. A column with one value throughout may give just one."""

    def __init__(self, table: Table, ledger: Ledger) -> None:
        self._table, self._ledger = table, ledger
        self._assets = _compact(table["asset"]).to_list()
        self._texts: dict[Ints, list[str]] = {}

    def of(self, name: str, kind: FieldType) -> Sequence[Any]:
        if kind is Field.TEXT:
            return self._table.text(name)
        if kind is Field.AMOUNT:
            return self._amounts(_compact(self._table[name]))
        numbers, ledger = _compact(self._table[name]).to_list(), self._ledger
        match kind:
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

    def _amounts(self, units: Ints) -> list[str]:
        asset_at = self._ledger.asset_at
        if len(self._assets) == 1 and self._assets[0] != NONE:
            # A charge paid from the balance alone has one column under two names.
            if units not in self._texts:
                self._texts[units] = to_text(units, asset_at[self._assets[0]].decimals)
            return self._texts[units]
        rows = len(self._table)
        pairs = zip(_spread(self._assets, rows), _spread(units.to_list(), rows), strict=True)
        return ["" if index == NONE else asset_at[index].format(amount) for index, amount in pairs]


def _compact(column: Ints) -> Ints:
    constant = all((limb == limb[0]).all() for limb in column.limbs)
    return column[:1] if constant else column


def _spread(values: list[int], rows: int) -> Iterable[int]:
    return repeat(values[0], rows) if len(values) == 1 else values


def batch_responses(block: Block) -> Iterable[StreamRecordBatchesResponse]:
    """The block as one batch, or in parts if that would not fit a message."""
    batch, sink = to_batch(block), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema, options=_IPC_OPTIONS) as writer:
        writer.write_batch(batch)
    del batch  # It is several times the message, and a slow reader would keep it alive.
    if sink.tell() > MESSAGE_BYTES:
        for half in block.split((len(block) + 1) // 2):
            yield from batch_responses(half)
        return
    yield StreamRecordBatchesResponse(
        kind=block.kind.name,
        arrow_ipc=sink.getvalue().to_pybytes(),
        last_sequence=int(block.sequences[-1]),
        entry=entry_info(block),
    )
