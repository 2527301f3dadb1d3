"""RecordService: record iterators that resume by themselves, and trades by ID."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

from posfee.v1 import records_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.model import build
from posfee_gateway.client.paging import Period
from posfee_gateway.client.service import ServiceMethods

if TYPE_CHECKING:
    import pyarrow as pa


class RecordQuery(Period, total=False):
    after_sequence: int
    # The `entry.entry_hash` that came with that sequence. A changed history is then DataLoss.
    after_entry_hash: str
    follow: bool
    round_id: str
    account_id: str
    instrument_id: str
    # Such as "position_fee".
    kinds: Sequence[str]


@dataclass(frozen=True)
class RecordBatch:
    """Records of one entry and one kind."""

    kind: str
    batch: "pa.RecordBatch"
    last_sequence: int
    entry: models.EntryInfo


class RecordMethods(ServiceMethods):
    def records(self, **query: Unpack[RecordQuery]) -> Generator[models.Record, None, None]:
        """Each matching record once and in order, through any break in the stream."""
        with closing(self.record_messages(**query)) as replies:
            for reply in replies:
                entry = models.EntryInfo.from_message(reply.entry)
                for record in reply.records:
                    yield models.Record.from_message(record, entry=entry)

    def record_messages(
        self, **query: Unpack[RecordQuery]
    ) -> Generator[pb.StreamRecordsResponse, None, None]:
        """The same as protobuf messages, which saves converting them."""
        return self._resuming(pb.StreamRecordsRequest, query)

    def record_batches(self, **query: Unpack[RecordQuery]) -> Generator[RecordBatch, None, None]:
        """The same as Arrow batches, for bulk readers."""
        import pyarrow as pa  # Only here, as it is slow to load.

        with closing(self._resuming(pb.StreamRecordBatchesRequest, query)) as replies:
            for reply in replies:
                batch = pa.ipc.open_stream(reply.arrow_ipc).read_next_batch()
                entry = models.EntryInfo.from_message(reply.entry)
                yield RecordBatch(reply.kind, batch, reply.last_sequence, entry)

    def get_trade(self, trade_id: str) -> tuple[models.Record, ...]:
        """A trade's two executions, a trade_fee record for each payer, and then its transfers."""
        return tuple(
            self._ask(models.GetTradeResponse, pb.GetTradeRequest, trade_id=trade_id).records
        )

    def _resuming(self, request: Any, query: RecordQuery) -> Generator[Any, None, None]:
        def rest(last: Any) -> Any:
            sequence = getattr(last, "last_sequence", 0) or last.records[-1].sequence
            position = {"after_sequence": sequence, "after_entry_hash": last.entry.entry_hash}
            return build(request, **{**query, **position})

        return self.stream(build(request, **query), resume=rest)
