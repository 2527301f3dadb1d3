"""ControlService: rounds, reversals, settlement and transfers, on top of the book's handlers."""

from collections.abc import Iterable

import msgspec

from posfee.v1 import control_pb2 as pb
from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.entries import ROUNDS
from posfee_engine.ledger.errors import AlreadyExists, OutOfRange
from posfee_engine.records.blocks import Block
from posfee_engine.records.reader import Query, read_records
from posfee_engine.rules.book.settlement import SettleInstrument
from posfee_engine.rules.book.transfers import BalanceTransfer, TransferBalances
from posfee_engine.rules.rounds.funding import RunFundingRound
from posfee_engine.rules.rounds.position_fee import RunPositionFeeRound
from posfee_engine.rules.rounds.reversal import REVERSALS, REVERSIBLE_KINDS, ReverseRound
from posfee_engine.rules.rounds.reversal_source import NEEDED_KINDS, RecordedRound, gather
from posfee_gateway.server.services.base import Context
from posfee_gateway.server.services.book import BookHandlers
from posfee_gateway.server.wire import commands
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.replies import round_of
from posfee_gateway.server.wire.rounds import liquidation_cap


class ControlService(BookHandlers):
    def RunPositionFeeRound(
        self, request: pb.RunPositionFeeRoundRequest, context: Context
    ) -> pb.RunPositionFeeRoundResponse:
        fields = Fields(request)
        round_id, charges = fields.id("round_id"), commands.charges(fields)
        beneficiary = fields.account_id("beneficiary_account_id", optional=True) or INSURANCE
        command = RunPositionFeeRound(round_id, charges, beneficiary, liquidation_cap(fields))
        outcome = self.execute(request, command)
        return pb.RunPositionFeeRoundResponse(round=round_of(round_id, outcome.receipt))

    def RunFundingRound(
        self, request: pb.RunFundingRoundRequest, context: Context
    ) -> pb.RunFundingRoundResponse:
        fields = Fields(request)
        round_id, charges = fields.id("round_id"), commands.charges(fields)
        counterparty = fields.account_id("counterparty_account_id", optional=True)
        command = RunFundingRound(round_id, charges, counterparty, liquidation_cap(fields))
        outcome = self.execute(request, command)
        return pb.RunFundingRoundResponse(round=round_of(round_id, outcome.receipt))

    def ReverseRound(
        self, request: pb.ReverseRoundRequest, context: Context
    ) -> pb.ReverseRoundResponse:
        fields = Fields(request)
        round_id, reversal_id = fields.id("round_id"), fields.id("reversal_id")
        charges = commands.charges(fields) if request.charges else []
        recorded = self._recorded(round_id, reversal_id)
        try:
            outcome = self.execute(request, ReverseRound(round_id, reversal_id, charges, recorded))
        except AlreadyExists as error:
            if error.reason == "DUPLICATE_ROUND_ID":
                # The ID that is taken is in another field here than in a round's request.
                error.args = (str(error).replace("round_id", "reversal_id", 1),)
                error.details["field"] = "reversal_id"
            raise
        return pb.ReverseRoundResponse(round=round_of(reversal_id, outcome.receipt))

    def SettleInstrument(
        self, request: pb.SettleInstrumentRequest, context: Context
    ) -> pb.SettleInstrumentResponse:
        fields = Fields(request)
        counterparty = fields.account_id("counterparty_account_id", optional=True)
        command = SettleInstrument(fields.id("instrument_id"), fields.price("price"), counterparty)
        return self.write(request, command, pb.SettleInstrumentResponse)

    def TransferBalances(
        self, request: pb.TransferBalancesRequest, context: Context
    ) -> pb.TransferBalancesResponse:
        command = TransferBalances([_transfer(row) for row in Fields(request).rows("transfers")])
        return self.write(request, command, pb.TransferBalancesResponse)

    def _recorded(self, round_id: str, reversal_id: str) -> RecordedRound | None:
        """The round's records, unless the request will be refused before it needs them.

        So a retry is recognised even when those records can no longer be read.
        """
        receipts = self.engine.journal.receipts
        receipt = receipts.get(ROUNDS, round_id)
        with self.engine.reading() as (ledger, _):
            is_reversed = ledger.registers.get(REVERSALS, round_id) is not None
        if receipt is None or is_reversed or receipts.get(ROUNDS, reversal_id):
            return None
        summary = msgspec.json.decode(receipt.summary)
        if summary["kind"] not in REVERSIBLE_KINDS:
            return RecordedRound(summary)

        def gathered(blocks: Iterable[Block]) -> RecordedRound:
            tables = ((b.kind.name, b.table) for b in blocks if b.kind.name in NEEDED_KINDS)
            return gather(ledger, summary, tables)

        try:
            return gathered(read_records(self.engine, Query(round_id=round_id)))
        except OutOfRange:
            after, through = receipt.first_sequence - 1, receipt.last_sequence
            return gathered(self.runtime.archiver.blocks(after, through, kinds=NEEDED_KINDS))


def _transfer(row: Fields) -> BalanceTransfer:
    return BalanceTransfer(
        row.account_id("from_account_id"),
        row.account_id("to_account_id"),
        row.id("asset_id"),
        row.positive("amount"),
        row.memo(),
    )
