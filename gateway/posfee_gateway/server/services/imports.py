"""ImportService: what the ledger has already of the rows that a loader is about to send."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from posfee.v1 import imports_pb2 as pb
from posfee.v1.imports_pb2_grpc import ImportServiceServicer
from posfee_engine.ledger.checks import checked_id
from posfee_engine.ledger.decimals import format_trimmed
from posfee_engine.ledger.entries import ADJUSTMENTS, REQUESTS, TRADES, Claim
from posfee_engine.ledger.errors import Invalid, OutOfRange
from posfee_engine.ledger.limits import MAX_BATCH_ROWS, MAX_FOUND_REQUESTS, PRICE_PLACES
from posfee_engine.ledger.records import price_column
from posfee_engine.records.blocks import Block
from posfee_engine.records.spans import Span, blocks_between, entry_holding, gone
from posfee_engine.rules.book.balances import value_key
from posfee_engine.rules.book.executions import Execution
from posfee_engine.rules.book.positions import PositionSet
from posfee_gateway.server.services.base import Context, Service
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.records import ROWS_PER_MESSAGE

# One side of a trade: its ID, the instrument, the account, the contracts bought, and the price.
_Side: TypeAlias = tuple[str, str, str, int, int]


class ImportService(Service, ImportServiceServicer):
    def CheckAdjustments(
        self, request: pb.CheckAdjustmentsRequest, context: Context
    ) -> pb.CheckAdjustmentsResponse:
        rows, receipts = list(Fields(request).rows("adjustments")), self.engine.journal.receipts
        ids = [row.id("adjustment_id") for row in rows]
        self.engine.sync()
        used = receipts.in_hash(ADJUSTMENTS, ids)
        values = {
            at: value_key(ids[at], row.account_id(), row.id("asset_id"), row.amount("amount"))
            for at, row in enumerate(rows)
            if ids[at] in used
        }
        same = receipts.in_hash(ADJUSTMENTS, list(values.values()))
        states = [pb.ROW_STATE_NEW] * len(rows)
        for at, key in values.items():
            states[at] = pb.ROW_STATE_APPLIED if key in same else pb.ROW_STATE_CONFLICTING
        return pb.CheckAdjustmentsResponse(states=states)

    def CheckTrades(
        self, request: pb.CheckTradesRequest, context: Context
    ) -> pb.CheckTradesResponse:
        rows = list(Fields(request).rows("trades"))
        ids = [row.id("trade_id") for row in rows]
        places_by_entry = defaultdict(list)
        for at, sequence in enumerate(self.engine.journal.receipts.sequences_of(TRADES, ids)):
            if sequence is not None:
                places_by_entry[sequence].append(at)
        self.engine.sync()
        states = [pb.ROW_STATE_NEW] * len(rows)
        for sequence, places in places_by_entry.items():
            try:
                recorded = self._sides_in_entry(sequence)
            except OutOfRange:
                recorded = None
            for at in places:
                if recorded is None:
                    states[at] = pb.ROW_STATE_ARCHIVED
                elif recorded.issuperset(_sides_of(rows[at])):
                    states[at] = pb.ROW_STATE_APPLIED
                else:
                    states[at] = pb.ROW_STATE_CONFLICTING
        return pb.CheckTradesResponse(states=states)

    def FindAccounts(
        self, request: pb.FindAccountsRequest, context: Context
    ) -> pb.FindAccountsResponse:
        ids = _listed(request, "account_ids", MAX_BATCH_ROWS)
        with self.engine.reading() as (ledger, _):
            index = ledger.accounts.index
            return pb.FindAccountsResponse(exists=[each in index for each in ids])

    def FindRequests(
        self, request: pb.FindRequestsRequest, context: Context
    ) -> pb.FindRequestsResponse:
        ids = _listed(request, "request_ids", MAX_FOUND_REQUESTS)
        claims = [
            Claim(REQUESTS, checked_id(each, f"request_ids[{at}]"), permanent=False)
            for at, each in enumerate(ids)
        ]
        self.engine.sync()
        reply = pb.FindRequestsResponse()
        for claim, receipt in self.engine.journal.look(claims).receipts.items():
            found = reply.requests.add(request_id=claim.id).receipt
            found.first_sequence = receipt.first_sequence
            found.last_sequence = receipt.last_sequence
            found.time.FromDatetime(receipt.time)
        return reply

    def StreamOverwrites(
        self, request: pb.StreamOverwritesRequest, context: Context
    ) -> Iterator[pb.StreamOverwritesResponse]:
        fields, head = Fields(request), self.engine.sync()
        through = min(fields.integer("through_sequence", 0) or head.sequence, head.sequence)
        span = Span(fields.integer("after_sequence", 0), through)
        for block in self.runtime.reporting.history.blocks(span, [PositionSet.kind.name]):
            yield from map(_overwrites, block.split(ROWS_PER_MESSAGE))

    def _sides_in_entry(self, sequence: int) -> set[_Side]:
        stored = entry_holding(self.engine.journal, sequence)
        if stored is None:
            raise gone(self.engine.journal, sequence)
        span, sides = Span(stored.header.first_sequence - 1, sequence), set[_Side]()
        for block in blocks_between(self.engine, span, [Execution.kind.name]):
            table = block.completed()
            figures = table["size"].to_list(), table["price"].to_list()
            sides.update(zip(table.text("trade_id"), *_names(block), *figures, strict=True))
        return sides


def _listed(request: Any, name: str, most: int) -> Sequence[str]:
    ids: Sequence[str] = getattr(request, name)
    if not 1 <= len(ids) <= most:
        raise Invalid(name, f"needs 1 to {most:,} items, and has {len(ids):,}")
    return list(ids)


def _sides_of(row: Fields) -> tuple[_Side, _Side]:
    trade, price = row.message, price_column(row.price("price"))
    return (
        (trade.trade_id, trade.instrument_id, trade.buyer_account_id, trade.size, price),
        (trade.trade_id, trade.instrument_id, trade.seller_account_id, -trade.size, price),
    )


def _names(block: Block) -> tuple[list[str], list[str]]:
    """Each record's instrument and account."""
    instruments, accounts = block.ledger.instrument_at, block.ledger.accounts.ids
    return (
        [instruments[index].id for index in block.table["instrument_id"].to_list()],
        [accounts[index] for index in block.table["account"].to_list()],
    )


def _overwrites(block: Block) -> pb.StreamOverwritesResponse:
    reply, table = pb.StreamOverwritesResponse(), block.completed()
    figures = table["size"].to_list(), table["entry_price"].to_list()
    rows = zip(block.sequences.tolist(), *_names(block), *figures, strict=True)
    for sequence, instrument_id, account_id, size, price in rows:
        position = reply.overwrites.add(sequence=sequence).position
        position.account_id, position.instrument_id, position.size = account_id, instrument_id, size
        position.entry_price = format_trimmed(price, PRICE_PLACES)
    return reply
