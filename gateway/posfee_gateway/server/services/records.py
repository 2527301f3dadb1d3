"""RecordService: the record stream, as messages or as Arrow batches."""

import re
from collections.abc import Iterator

from posfee.v1 import records_pb2 as pb
from posfee.v1.records_pb2_grpc import RecordServiceServicer
from posfee_engine.ledger.errors import Unavailable
from posfee_engine.ledger.limits import MAX_KINDS
from posfee_engine.records.blocks import Block
from posfee_engine.records.reader import Query, read_records, read_trade
from posfee_engine.rules.catalog import RECORD_KINDS
from posfee_gateway.server.services.base import Context, Service
from posfee_gateway.server.wire import paging
from posfee_gateway.server.wire.columns import made_ahead
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.records import ROWS_PER_MESSAGE, batch_responses, records_response

_ENTRY_HASH = re.compile(r"([0-9a-f]{64})?")


class RecordService(Service, RecordServiceServicer):
    def StreamRecords(
        self, request: pb.StreamRecordsRequest, context: Context
    ) -> Iterator[pb.StreamRecordsResponse]:
        for block in self._read(request, context):
            yield from map(records_response, block.split(ROWS_PER_MESSAGE))

    def StreamRecordBatches(
        self, request: pb.StreamRecordBatchesRequest, context: Context
    ) -> Iterator[pb.StreamRecordBatchesResponse]:
        blocks = self._read(request, context)
        yield from made_ahead(reply for block in blocks for reply in batch_responses(block))

    def GetTrade(self, request: pb.GetTradeRequest, context: Context) -> pb.GetTradeResponse:
        reply = pb.GetTradeResponse()
        for block in read_trade(self.engine, Fields(request).id("trade_id")):
            reply.records.extend(records_response(block).records)
        return reply

    def _read(
        self, request: pb.StreamRecordsRequest | pb.StreamRecordBatchesRequest, context: Context
    ) -> Iterator[Block]:
        fields = Fields(request)
        if not _ENTRY_HASH.fullmatch(request.after_entry_hash):
            raise fields.invalid("after_entry_hash", "must be 64 lower-case hex digits")
        query = Query(
            fields.integer("after_sequence", 0),
            request.after_entry_hash,
            fields.id("round_id", optional=True),
            fields.account_id(optional=True),
            fields.id("instrument_id", optional=True),
            *paging.period(fields),
            _kinds(fields),
        )

        def keep_following() -> bool:
            # An error, since a follower would take a clean end to mean that it has everything.
            if request.follow and self.runtime.stopping.is_set():
                raise Unavailable(
                    "SHUTTING_DOWN", "the gateway is shutting down; resume on another"
                )
            return request.follow and context.is_active()

        index = self.runtime.reporting.history.index
        return read_records(self.engine, query, keep_following, index)


def _kinds(fields: Fields) -> frozenset[str]:
    kinds = fields.message.kinds
    if len(kinds) > MAX_KINDS:
        raise fields.invalid("kinds", f"has more than {MAX_KINDS:,} items")
    for row, kind in enumerate(kinds):
        if kind not in RECORD_KINDS:
            raise fields.invalid(f"kinds[{row}]", f"must be one of {', '.join(RECORD_KINDS)}")
    return frozenset(kinds)
