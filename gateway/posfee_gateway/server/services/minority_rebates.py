"""MinorityRebateService: schedules, orders, matching cycles and accrued rebates."""

from posfee.v1 import minority_rebates_pb2 as pb
from posfee.v1.minority_rebates_pb2_grpc import MinorityRebateServiceServicer
from posfee_engine.ledger.decimals import format_trimmed
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.limits import (
    MAX_LEVERAGE,
    RATE_PLACES,
)
from posfee_engine.rules.schemes.fee_schedules import MinoritySchedule
from posfee_engine.rules.schemes.minority import accrual, orders
from posfee_engine.rules.schemes.minority.cycle import Intent, Order, RunMatchingCycle
from posfee_gateway.server.services.base import Context, Service, find_account
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.replies import filled, receipt_of


class MinorityRebateService(Service, MinorityRebateServiceServicer):
    def SetMinoritySchedule(
        self, request: pb.SetMinorityScheduleRequest, context: Context
    ) -> pb.SetMinorityScheduleResponse:
        fields = Fields(request)
        terms = fields.child("schedule")
        schedule = MinoritySchedule(
            terms.account_id("venue_account_id"),
            terms.fraction("fee_rate", orders.DEFAULT_FEE_RATE),
            terms.fraction("max_entitlement"),
            terms.fraction("insurance_entitlement"),
        )
        command = orders.SetMinoritySchedule(fields.id("instrument_id"), schedule)
        return self.write(request, command, pb.SetMinorityScheduleResponse, id_optional=True)

    def GetMinoritySchedule(
        self, request: pb.GetMinorityScheduleRequest, context: Context
    ) -> pb.GetMinorityScheduleResponse:
        instrument_id = Fields(request).id("instrument_id")
        with self.view() as view:
            instrument, schedule = orders.require_schedule(view, instrument_id)
            asset = instrument.asset
            return pb.GetMinorityScheduleResponse(
                schedule=filled(pb.MinoritySchedule(), schedule),
                long_meter=_meter(accrual.side_of(view, instrument, 1), asset),
                short_meter=_meter(accrual.side_of(view, instrument, -1), asset),
                rebate_pool=asset.format(view.balance(accrual.rebate_pool(instrument), asset)),
                held_fees=asset.format(view.balance(orders.held_fees(instrument), asset)),
            )

    def QuoteOrder(self, request: pb.QuoteOrderRequest, context: Context) -> pb.QuoteOrderResponse:
        fields = Fields(request)
        instrument_id, margin = fields.id("instrument_id"), fields.positive("margin")
        leverage = fields.positive("leverage", MAX_LEVERAGE)
        with self.view() as view:
            instrument, schedule = orders.require_schedule(view, instrument_id)
        asset = instrument.asset
        fee, notional = orders.quote(schedule, asset.units(margin, "margin"), leverage)
        return pb.QuoteOrderResponse(fee=asset.format(fee), notional=asset.format(notional))

    def PlaceOrder(self, request: pb.PlaceOrderRequest, context: Context) -> pb.PlaceOrderResponse:
        fields = Fields(request)
        order = fields.id("instrument_id"), fields.id("order_id")
        command = orders.PlaceOrder(*order, fields.account_id(), fields.positive("notional"))
        return self.write(request, command, pb.PlaceOrderResponse)

    def CancelOrder(
        self, request: pb.CancelOrderRequest, context: Context
    ) -> pb.CancelOrderResponse:
        fields = Fields(request)
        command = orders.CancelOrder(fields.id("instrument_id"), fields.id("order_id"))
        return self.write(request, command, pb.CancelOrderResponse)

    def RunMatchingCycle(
        self, request: pb.RunMatchingCycleRequest, context: Context
    ) -> pb.RunMatchingCycleResponse:
        fields = Fields(request)
        command = RunMatchingCycle(
            fields.id("instrument_id"),
            fields.id("cycle_id"),
            fields.price("oracle_price"),
            [_order(row) for row in fields.rows("orders", least=0)],
        )
        outcome = self.execute(request, command)
        cycle = filled(pb.MatchingCycle(), outcome.summary)
        return pb.RunMatchingCycleResponse(receipt=receipt_of(outcome), cycle=cycle)

    def GetPositionRebate(
        self, request: pb.GetPositionRebateRequest, context: Context
    ) -> pb.GetPositionRebateResponse:
        instrument_id, account_id = (
            Fields(request).id("instrument_id"),
            Fields(request).account_id(),
        )
        with self.view() as view:
            instrument, _ = orders.require_schedule(view, instrument_id)
            find_account(view.ledger, account_id)
            asset, so_far = instrument.asset, accrual.accrual_of(view, account_id, instrument)
            return pb.GetPositionRebateResponse(
                size=view.position(account_id, instrument).size,
                fees_paid=asset.format(so_far.fees_paid),
                accrued_rebate=asset.format(accrual.accrued(view, account_id, instrument)),
                rebates_paid=asset.format(so_far.rebates_paid),
            )


def _order(row: Fields) -> Order:
    intent, size = row.choice("intent", Intent), row.integer("size", 1)
    return Order(row.id("order_id"), row.account_id(), intent, size, row.price("threshold"))


def _meter(side: accrual.Side, asset: Asset) -> pb.RebateMeter:
    per_contract = format_trimmed(side.meter, RATE_PLACES + asset.decimals)
    return pb.RebateMeter(per_contract=per_contract, open_size=str(side.open_size))
