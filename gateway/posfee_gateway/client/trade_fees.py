"""TradeFeeService: schedules, tiers, benefits and pools."""

from collections.abc import Iterable
from typing import Unpack

from posfee.v1 import trade_fees_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.service import ServiceMethods, WriteOptions


class TradeFeeMethods(ServiceMethods):
    def set_trade_fee_schedule(
        self,
        instrument_id: str,
        schedule: models.TradeFeeSchedule | None,
        **options: Unpack[WriteOptions],
    ) -> models.Receipt:
        """Replace an instrument's factors. None makes its fills free."""
        return self._write(
            pb.SetTradeFeeScheduleRequest, instrument_id=instrument_id, schedule=schedule, **options
        )

    def get_trade_fee_schedule(self, instrument_id: str) -> models.TradeFeeSchedule | None:
        """The factors in force, or None if fills are free."""
        reply = models.GetTradeFeeScheduleResponse
        return self._ask(reply, pb.GetTradeFeeScheduleRequest, instrument_id=instrument_id).schedule

    def set_fee_program(
        self, asset_id: str, program: models.FeeProgram, **options: Unpack[WriteOptions]
    ) -> models.Receipt:
        """Replace an asset's tiers."""
        return self._write(pb.SetFeeProgramRequest, asset_id=asset_id, program=program, **options)

    def get_fee_program(self, asset_id: str) -> models.FeeProgram:
        """An asset's tiers."""
        return self._ask(models.FeeProgram, pb.GetFeeProgramRequest, "program", asset_id=asset_id)

    def set_account_benefits(
        self,
        account_id: str,
        benefits: models.Benefits | None = None,
        *,
        referrer_account_id: str = "",
        **options: Unpack[WriteOptions],
    ) -> models.Receipt:
        """Replace an account's referrer and its own benefits."""
        return self._write(
            pb.SetAccountBenefitsRequest,
            account_id=account_id,
            benefits=benefits,
            referrer_account_id=referrer_account_id,
            **options,
        )

    def get_account_benefits(
        self, account_id: str, asset_id: str
    ) -> models.GetAccountBenefitsResponse:
        """An account's benefits and rolling volume in one asset."""
        return self._ask(
            models.GetAccountBenefitsResponse,
            pb.GetAccountBenefitsRequest,
            account_id=account_id,
            asset_id=asset_id,
        )

    def pay_out_pool(
        self,
        pool_account_id: str,
        asset_id: str,
        payouts: Iterable[models.Payout],
        **options: Unpack[WriteOptions],
    ) -> models.Receipt:
        """Pay accounts out of one of the ledger's own."""
        return self._write(
            pb.PayOutPoolRequest,
            pool_account_id=pool_account_id,
            asset_id=asset_id,
            payouts=payouts,
            **options,
        )
