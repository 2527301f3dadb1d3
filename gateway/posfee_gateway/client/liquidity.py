"""LiquidityService: commitments, bonds, scores and pay."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Unpack

from posfee.v1 import liquidity_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.model import Number
from posfee_gateway.client.service import RoundOptions, ServiceMethods, WriteOptions


class LiquidityMethods(ServiceMethods):
    def set_liquidity_program(
        self, instrument_id: str, program: models.LiquidityProgram, **options: Unpack[WriteOptions]
    ) -> models.Receipt:
        """Set or change an instrument's program."""
        return self._write(
            pb.SetLiquidityProgramRequest, instrument_id=instrument_id, program=program, **options
        )

    def get_liquidity(self, instrument_id: str) -> models.GetLiquidityResponse:
        """The program, its providers and its pools."""
        return self._ask(
            models.GetLiquidityResponse, pb.GetLiquidityRequest, instrument_id=instrument_id
        )

    def commit_liquidity(
        self,
        instrument_id: str,
        account_id: str,
        *,
        stake: Number | None = None,
        fee_bid: Number | None = None,
        buys: Iterable[models.ShapeOrder] = (),
        sells: Iterable[models.ShapeOrder] = (),
        **options: Unpack[WriteOptions],
    ) -> models.CommitLiquidityResponse:
        """Make a commitment, amend the fields given, or cancel it with a stake of 0."""
        return self._ask(
            models.CommitLiquidityResponse,
            pb.CommitLiquidityRequest,
            instrument_id=instrument_id,
            account_id=account_id,
            stake=stake,
            fee_bid=fee_bid,
            buys=buys,
            sells=sells,
            **options,
        )

    def report_market_state(
        self,
        instrument_id: str,
        *,
        target_stake: Number | None = None,
        in_auction: bool | None = None,
        **options: Unpack[WriteOptions],
    ) -> models.Receipt:
        """Report the target stake or the auction state, and check every provider's margin."""
        return self._write(
            pb.ReportMarketStateRequest,
            instrument_id=instrument_id,
            target_stake=target_stake,
            in_auction=in_auction,
            **options,
        )

    def record_book_sample(
        self,
        instrument_id: str,
        mid_price: Number,
        orders: Iterable[models.RestingOrder],
        *,
        duration: timedelta | None = None,
        min_valid_price: Number | None = None,
        max_valid_price: Number | None = None,
        **options: Unpack[WriteOptions],
    ) -> models.Receipt:
        """Score the providers' resting orders, and count their time on book."""
        return self._write(
            pb.RecordBookSampleRequest,
            instrument_id=instrument_id,
            mid_price=mid_price,
            orders=orders,
            duration=duration,
            min_valid_price=min_valid_price,
            max_valid_price=max_valid_price,
            **options,
        )

    def close_time_step(
        self, instrument_id: str, step_id: str, **options: Unpack[RoundOptions]
    ) -> models.CloseTimeStepResponse:
        """Allocate the liquidity pool to the providers' holding accounts."""
        return self._ask(
            models.CloseTimeStepResponse,
            pb.CloseTimeStepRequest,
            instrument_id=instrument_id,
            step_id=step_id,
            **options,
        )

    def close_window(
        self, instrument_id: str, window_id: str, **options: Unpack[RoundOptions]
    ) -> models.CloseWindowResponse:
        """Grow virtual stakes with the average traded value."""
        return self._ask(
            models.CloseWindowResponse,
            pb.CloseWindowRequest,
            instrument_id=instrument_id,
            window_id=window_id,
            **options,
        )

    def close_epoch(
        self, instrument_id: str, epoch_id: str, **options: Unpack[RoundOptions]
    ) -> models.CloseEpochResponse:
        """Pay out holdings under the SLA, and then the reward pool."""
        return self._ask(
            models.CloseEpochResponse,
            pb.CloseEpochRequest,
            instrument_id=instrument_id,
            epoch_id=epoch_id,
            **options,
        )

    def fund_reward_pool(
        self,
        instrument_id: str,
        account_id: str,
        asset_id: str,
        amount: Number,
        **options: Unpack[WriteOptions],
    ) -> models.Receipt:
        """Move an account's money into an instrument's reward pool."""
        return self._write(
            pb.FundRewardPoolRequest,
            instrument_id=instrument_id,
            account_id=account_id,
            asset_id=asset_id,
            amount=amount,
            **options,
        )
