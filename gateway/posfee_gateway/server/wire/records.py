"""Blocks of records as protobuf messages."""

from collections.abc import Iterable
from operator import attrgetter

from posfee.v1.records_pb2 import (
    EntryInfo,
    Record,
    StreamRecordBatchesResponse,
    StreamRecordsResponse,
)
from posfee_engine.ledger.records import Field
from posfee_engine.records.arrow import to_batch
from posfee_engine.records.blocks import Block
from posfee_gateway.server.wire.columns import Values, ipc_stream, set_columns
from posfee_gateway.server.wire.replies import MESSAGE_BYTES

# The widest record, a trade fee with the longest IDs and amounts, is under 3,000 bytes.
ROWS_PER_MESSAGE = 1_000


def entry_info(block: Block) -> EntryInfo:
    origin = block.origin
    claim_id = origin.claim.id if origin.claim else ""
    return EntryInfo(
        entry_hash=block.entry_hash, actor=origin.actor, command=origin.command, id=claim_id
    )


def records_response(block: Block) -> StreamRecordsResponse:
    values = Values(block.completed(), block.ledger)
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
    set_columns(added, common)
    set_columns(list(map(attrgetter(block.kind.name), added)) if own else [], own)
    return reply


def batch_responses(block: Block) -> Iterable[StreamRecordBatchesResponse]:
    """The block as one batch, or in parts if that would not fit a message."""
    data = ipc_stream(to_batch(block))
    if len(data) > MESSAGE_BYTES:
        for half in block.split((len(block) + 1) // 2):
            yield from batch_responses(half)
        return
    yield StreamRecordBatchesResponse(
        kind=block.kind.name,
        arrow_ipc=data,
        last_sequence=int(block.sequences[-1]),
        entry=entry_info(block),
    )
