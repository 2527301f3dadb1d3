"""MinorityRebateService: schedules, orders, matching cycles and accrued rebates."""

from collections.abc import Iterable
from typing import Unpack

from posfee.v1 import minority_rebates_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.model import Number
from posfee_gateway.client.service import RoundOptions, ServiceMethods, WriteOptions


class MinorityRebateMethods(ServiceMethods):
    def set_minority_schedule(
        self, instrument_id: str, schedule: models.MinoritySchedule, **options: Unpack[WriteOptions]
    ) -> models.Receipt:
        """Set or change an instrument's schedule."""
        return self._write(
            pb.SetMinorityScheduleRequest, instrument_id=instrument_id, schedule=schedule, **options
        )

    def get_minority_schedule(self, instrument_id: str) -> models.GetMinorityScheduleResponse:
        """The schedule, its meters and its pool."""
        return self._ask(
            models.GetMinorityScheduleResponse,
            pb.GetMinorityScheduleRequest,
            instrument_id=instrument_id,
        )

    def quote_order(
        self, instrument_id: str, *, margin: Number, leverage: Number
    ) -> models.QuoteOrderResponse:
        """The fee on an opening order, and the notional that is left after it."""
        return self._ask(
            models.QuoteOrderResponse,
            pb.QuoteOrderRequest,
            instrument_id=instrument_id,
            margin=margin,
            leverage=leverage,
        )

    def place_order(
        self,
        instrument_id: str,
        order_id: str,
        *,
        account_id: str,
        notional: Number,
        **options: Unpack[WriteOptions],
    ) -> models.PlaceOrderResponse:
        """Hold the fee of an order that opens or increases a position."""
        return self._ask(
            models.PlaceOrderResponse,
            pb.PlaceOrderRequest,
            instrument_id=instrument_id,
            order_id=order_id,
            account_id=account_id,
            notional=notional,
            **options,
        )

    def cancel_order(
        self, instrument_id: str, order_id: str, **options: Unpack[WriteOptions]
    ) -> models.CancelOrderResponse:
        """Return a held fee."""
        return self._ask(
            models.CancelOrderResponse,
            pb.CancelOrderRequest,
            instrument_id=instrument_id,
            order_id=order_id,
            **options,
        )

    def run_matching_cycle(
        self,
        instrument_id: str,
        cycle_id: str,
        oracle_price: Number,
        orders: Iterable[models.CycleOrder],
        **options: Unpack[RoundOptions],
    ) -> models.RunMatchingCycleResponse:
        """Fill the executable orders in order, and split their fees."""
        return self._ask(
            models.RunMatchingCycleResponse,
            pb.RunMatchingCycleRequest,
            instrument_id=instrument_id,
            cycle_id=cycle_id,
            oracle_price=oracle_price,
            orders=orders,
            **options,
        )

    def get_position_rebate(
        self, instrument_id: str, account_id: str
    ) -> models.GetPositionRebateResponse:
        """A position's fees and rebates since it was last opened."""
        return self._ask(
            models.GetPositionRebateResponse,
            pb.GetPositionRebateRequest,
            instrument_id=instrument_id,
            account_id=account_id,
        )
