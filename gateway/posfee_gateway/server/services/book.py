"""The part of ControlService that keeps the book: markets, balances, positions and fills."""

import numpy as np

from posfee.v1 import control_pb2 as pb
from posfee.v1.control_pb2_grpc import ControlServiceServicer
from posfee_engine.ledger.entries import Entry
from posfee_engine.records.blocks import Block
from posfee_engine.rules.book.balances import AdjustBalances
from posfee_engine.rules.book.fills import RecordTrades
from posfee_engine.rules.book.marks import SetMarkPrices
from posfee_engine.rules.book.positions import SetPositions
from posfee_engine.rules.schemes.minority.orders import OrderFee
from posfee_engine.rules.schemes.trade_fees.collection import TradeFee
from posfee_gateway.server.services.base import Context, Service
from posfee_gateway.server.wire import batches, commands
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.records import ROWS_PER_MESSAGE, records_response
from posfee_gateway.server.wire.replies import receipt_of

_FEE_KINDS = {records.kind.name: records.kind for records in (TradeFee, OrderFee)}


class BookHandlers(Service, ControlServiceServicer):
    def CreateAsset(
        self, request: pb.CreateAssetRequest, context: Context
    ) -> pb.CreateAssetResponse:
        command = commands.new_asset(Fields(request).child("asset"))
        return self.write(request, command, pb.CreateAssetResponse, id_optional=True)

    def CreateInstrument(
        self, request: pb.CreateInstrumentRequest, context: Context
    ) -> pb.CreateInstrumentResponse:
        command = commands.new_instrument(Fields(request).child("instrument"))
        return self.write(request, command, pb.CreateInstrumentResponse, id_optional=True)

    def UpdateInstrument(
        self, request: pb.UpdateInstrumentRequest, context: Context
    ) -> pb.UpdateInstrumentResponse:
        instrument = Fields(request).child("instrument")
        command = commands.instrument_update(instrument, list(request.update_mask.paths))
        return self.write(request, command, pb.UpdateInstrumentResponse, id_optional=True)

    def SetMarkPrices(
        self, request: pb.SetMarkPricesRequest, context: Context
    ) -> pb.SetMarkPricesResponse:
        command = SetMarkPrices([commands.mark(row) for row in Fields(request).rows("prices")])
        return self.write(request, command, pb.SetMarkPricesResponse, id_optional=True)

    def AdjustBalances(
        self, request: pb.AdjustBalancesRequest, context: Context
    ) -> pb.AdjustBalancesResponse:
        command = AdjustBalances(batches.adjustments(Fields(request)), request.opening_balances)
        return self.write(request, command, pb.AdjustBalancesResponse)

    def SetPositions(
        self, request: pb.SetPositionsRequest, context: Context
    ) -> pb.SetPositionsResponse:
        command = SetPositions(batches.position_settings(Fields(request)))
        return self.write(request, command, pb.SetPositionsResponse)

    def RecordTrades(
        self, request: pb.RecordTradesRequest, context: Context
    ) -> pb.RecordTradesResponse:
        outcome = self.execute(request, RecordTrades(batches.trades(Fields(request))))
        reply = pb.RecordTradesResponse(receipt=receipt_of(outcome))
        if request.validate_only and outcome.entry:
            self._add_fees(reply, outcome.entry)
        return reply

    def _add_fees(self, reply: pb.RecordTradesResponse, entry: Entry) -> None:
        ledger = self.engine.replica.ledger
        for name, table in entry.records:
            if name in _FEE_KINDS and (room := ROWS_PER_MESSAGE - len(reply.fees)):
                fees = table.slice(0, room)
                unnumbered = np.zeros(len(fees), np.int64)
                block = Block(_FEE_KINDS[name], fees, unnumbered, entry.origin, "", ledger)
                reply.fees.extend(records_response(block).records)
