"""ControlService: rounds, on top of the handlers that keep the book."""

from posfee.v1 import control_pb2 as pb
from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.rules.rounds.funding import RunFundingRound
from posfee_engine.rules.rounds.position_fee import RunPositionFeeRound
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
