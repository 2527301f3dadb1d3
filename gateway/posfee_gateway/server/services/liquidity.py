"""LiquidityService: programs, commitments, the venue's reports, and closing periods."""

from posfee.v1 import liquidity_pb2 as pb
from posfee.v1.liquidity_pb2_grpc import LiquidityServiceServicer
from posfee_engine.rules.schemes.liquidity.closings import (
    CloseEpoch,
    CloseTimeStep,
    CloseWindow,
    FundRewardPool,
)
from posfee_engine.rules.schemes.liquidity.commitments import (
    CommitLiquidity,
    SetLiquidityProgram,
    Shapes,
)
from posfee_engine.rules.schemes.liquidity.market import Market
from posfee_engine.rules.schemes.liquidity.reports import RecordBookSample, ReportMarketState
from posfee_gateway.server.services.base import Context, Service
from posfee_gateway.server.wire import liquidity as wire
from posfee_gateway.server.wire.fields import Fields


class LiquidityService(Service, LiquidityServiceServicer):
    def SetLiquidityProgram(
        self, request: pb.SetLiquidityProgramRequest, context: Context
    ) -> pb.SetLiquidityProgramResponse:
        fields = Fields(request)
        command = SetLiquidityProgram(
            fields.id("instrument_id"), wire.program(fields.child("program"))
        )
        return self.write(request, command, pb.SetLiquidityProgramResponse, id_optional=True)

    def GetLiquidity(
        self, request: pb.GetLiquidityRequest, context: Context
    ) -> pb.GetLiquidityResponse:
        instrument_id = Fields(request).id("instrument_id")
        with self.view() as view:
            return wire.market_message(Market.of(view, instrument_id))

    def CommitLiquidity(
        self, request: pb.CommitLiquidityRequest, context: Context
    ) -> pb.CommitLiquidityResponse:
        fields = Fields(request)
        command = CommitLiquidity(
            fields.id("instrument_id"),
            fields.account_id(),
            fields.optional_not_negative("stake"),
            fields.optional_not_negative("fee_bid", 1),
            Shapes(wire.shape(fields, "buys"), wire.shape(fields, "sells")),
        )
        return self.write(request, command, pb.CommitLiquidityResponse)

    def ReportMarketState(
        self, request: pb.ReportMarketStateRequest, context: Context
    ) -> pb.ReportMarketStateResponse:
        fields = Fields(request)
        command = ReportMarketState(
            fields.id("instrument_id"),
            fields.optional_not_negative("target_stake"),
            request.in_auction if fields.has("in_auction") else None,
        )
        return self.write(request, command, pb.ReportMarketStateResponse)

    def RecordBookSample(
        self, request: pb.RecordBookSampleRequest, context: Context
    ) -> pb.RecordBookSampleResponse:
        fields = Fields(request)
        command = RecordBookSample(
            fields.id("instrument_id"),
            wire.sample_microseconds(fields),
            fields.price("mid_price"),
            [wire.resting_order(row) for row in fields.rows("orders", least=0)],
            fields.optional_price("min_valid_price"),
            fields.optional_price("max_valid_price"),
        )
        return self.write(request, command, pb.RecordBookSampleResponse)

    def CloseTimeStep(
        self, request: pb.CloseTimeStepRequest, context: Context
    ) -> pb.CloseTimeStepResponse:
        command = CloseTimeStep(*_period(Fields(request), "step_id"))
        return self.write(request, command, pb.CloseTimeStepResponse)

    def CloseWindow(
        self, request: pb.CloseWindowRequest, context: Context
    ) -> pb.CloseWindowResponse:
        command = CloseWindow(*_period(Fields(request), "window_id"))
        return self.write(request, command, pb.CloseWindowResponse)

    def CloseEpoch(self, request: pb.CloseEpochRequest, context: Context) -> pb.CloseEpochResponse:
        command = CloseEpoch(*_period(Fields(request), "epoch_id"))
        return self.write(request, command, pb.CloseEpochResponse)

    def FundRewardPool(
        self, request: pb.FundRewardPoolRequest, context: Context
    ) -> pb.FundRewardPoolResponse:
        fields = Fields(request)
        funder = fields.account_id(), fields.id("asset_id"), fields.positive("amount")
        command = FundRewardPool(fields.id("instrument_id"), *funder)
        return self.write(request, command, pb.FundRewardPoolResponse)


def _period(fields: Fields, id_field: str) -> tuple[str, str]:
    return fields.id("instrument_id"), fields.id(id_field)
