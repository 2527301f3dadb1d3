"""Reading a large round's records back."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pyarrow as pa

from benchmarks.book import Book
from benchmarks.exchange import Exchange
from benchmarks.report import Figure, duration
from benchmarks.stage import Stage
from benchmarks.timing import expect, medians, timed
from posfee.v1 import records_pb2 as pb
from posfee.v1.records_pb2_grpc import RecordServiceStub

_BARE_RECORDS = 100_000
_INDEX_KEYS = ("account_index", "account_index:pages")


def read_round(exchange: Exchange) -> None:
    """Stream every record of its last round."""
    done = exchange.last_round
    request = pb.StreamRecordsRequest(round_id=done.round_id)
    replies = RecordServiceStub(exchange.channel).StreamRecords(request)
    _expect(done.last_sequence - done.first_sequence + 1, sum(len(one.records) for one in replies))


def read_batches(exchange: Exchange) -> None:
    """The same as Arrow."""
    done = exchange.last_round
    request = pb.StreamRecordBatchesRequest(round_id=done.round_id)
    replies = RecordServiceStub(exchange.channel).StreamRecordBatches(request)
    rows = sum(pa.ipc.open_stream(each.arrow_ipc).read_all().num_rows for each in replies)
    _expect(done.last_sequence - done.first_sequence + 1, rows)


def one_account_reader(book: Book) -> Callable[[Exchange], None]:
    """It streams one account's records of the last round."""
    holders = book.columns.account
    account_id, held = book.account_id(holders[0]), int((holders == holders[0]).sum())

    def read(exchange: Exchange) -> None:
        round_id = exchange.last_round.round_id
        request = pb.StreamRecordsRequest(round_id=round_id, account_id=account_id)
        replies = RecordServiceStub(exchange.channel).StreamRecords(request)
        _expect(held, sum(len(reply.records) for reply in replies))

    return read


def record_streams(stage: Stage) -> None:
    report, plain, repeats = stage.report, stage.plain, stage.repeats
    plain.settle()
    indexed_before = plain.size_of(*_INDEX_KEYS)
    plain.time_round()
    plain.settle()
    index_bytes = plain.size_of(*_INDEX_KEYS) - indexed_before
    count = plain.last_round.last_sequence - plain.last_round.first_sequence + 1
    request = pb.StreamRecordsRequest(round_id=plain.last_round.round_id)
    values = _ready_values(RecordServiceStub(plain.channel).StreamRecords(request))
    works: dict[str, Callable[[], None]] = {
        "bare": partial(_build, values),
        "rows": partial(read_round, plain),
        "batches": partial(read_batches, plain),
        "one": partial(one_account_reader(plain.book), plain),
    }
    seconds = medians({name: partial(timed, work) for name, work in works.items()}, repeats)
    bare, rows, batches = (
        len(values) / seconds["bare"],
        count / seconds["rows"],
        count / seconds["batches"],
    )

    report.at_least("Streaming records", f"{rows:,.0f} a second", rows / bare, 0.7, "a bare loop")
    report.at_least(
        "Streaming Arrow batches", f"{batches:,.0f} a second", batches / rows, 10, "the row stream"
    )
    share = seconds["one"] / seconds["rows"]
    report.at_most(
        "One account's records of a round", duration(seconds["one"]), share, 0.1, "streaming it all"
    )
    stored = _bytes_stored(plain) + index_bytes
    report.note(Figure.RECORD, f"{stored / count:.1f} bytes a record")
    report.note("Of that, for finding an account's records", f"{index_bytes / count:.1f} bytes")


def _expect(wanted: int, found: int) -> None:
    expect("records read", found, wanted)


def _ready_values(replies: Any) -> list[dict[str, Any]]:
    """Real records as the arguments that build them, so the bare loop has nothing else to do."""
    values = []
    for reply in replies:
        for record in reply.records:
            fields = {field.name: value for field, value in record.ListFields()}
            if fee := fields.get("position_fee"):
                fields["position_fee"] = {field.name: value for field, value in fee.ListFields()}
                values.append(fields)
        if len(values) >= _BARE_RECORDS:
            break
    replies.cancel()
    return values


def _build(values: list[dict[str, Any]]) -> None:
    for start in range(0, len(values), 1_000):
        records = pb.StreamRecordsResponse().records
        for fields in values[start : start + 1_000]:
            records.add(**fields)


def _bytes_stored(plain: Exchange) -> int:
    last = plain.last_round.last_sequence
    redis = plain.store.client
    with plain.journal() as journal:
        (stored,) = journal.entries(last - 1, last)
        chunks = (
            redis.memory_usage(journal.keys.chunk(each.name)) for each in stored.header.chunks
        )
        return len(stored.data) + sum(map(int, chunks))
