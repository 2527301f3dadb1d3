"""ControlService: markets, balances, positions, fills and rounds."""

from collections.abc import Iterable
from typing import Unpack

from posfee.v1 import control_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.service import RoundOptions, ServiceMethods, WriteOptions


class ControlMethods(ServiceMethods):
    def create_asset(self, asset: models.Asset, **options: Unpack[WriteOptions]) -> models.Receipt:
        """Add an asset."""
        return self._write(pb.CreateAssetRequest, asset=asset, **options)

    def create_instrument(
        self, instrument: models.Instrument, **options: Unpack[WriteOptions]
    ) -> models.Receipt:
        """Add an instrument."""
        return self._write(pb.CreateInstrumentRequest, instrument=instrument, **options)

    def update_instrument(
        self,
        instrument: models.Instrument,
        update_mask: Iterable[str] = (),
        **options: Unpack[WriteOptions],
    ) -> models.Receipt:
        """Change the limits that are set, or those that the mask names, where None clears one."""
        mask = {"paths": update_mask}
        return self._write(
            pb.UpdateInstrumentRequest, instrument=instrument, update_mask=mask, **options
        )

    def set_mark_prices(
        self, prices: Iterable[models.MarkPrice], **options: Unpack[WriteOptions]
    ) -> models.Receipt:
        """Set marks."""
        return self._write(pb.SetMarkPricesRequest, prices=prices, **options)

    def adjust_balances(
        self, adjustments: Iterable[models.Adjustment], **options: Unpack[WriteOptions]
    ) -> models.Receipt:
        """Deposit and withdraw, opening accounts on first use."""
        return self._write(pb.AdjustBalancesRequest, adjustments=adjustments, **options)

    def set_positions(
        self, positions: Iterable[models.PositionSetting], **options: Unpack[WriteOptions]
    ) -> models.Receipt:
        """Overwrite positions that are kept elsewhere."""
        return self._write(pb.SetPositionsRequest, positions=positions, **options)

    def record_trades(
        self, trades: Iterable[models.Trade], **options: Unpack[WriteOptions]
    ) -> models.RecordTradesResponse:
        """Apply fills in order, realizing PnL and taking trade fees."""
        return self._ask(
            models.RecordTradesResponse, pb.RecordTradesRequest, trades=trades, **options
        )

    def run_position_fee_round(
        self,
        round_id: str,
        charges: Iterable[models.Charge],
        *,
        beneficiary_account_id: str = "",
        **options: Unpack[RoundOptions],
    ) -> models.Round:
        """Charge every open position by its absolute size, or pay it a rebate."""
        return self._ask(
            models.Round,
            pb.RunPositionFeeRoundRequest,
            "round",
            round_id=round_id,
            charges=charges,
            beneficiary_account_id=beneficiary_account_id,
            **options,
        )

    def run_funding_round(
        self,
        round_id: str,
        charges: Iterable[models.Charge],
        *,
        counterparty_account_id: str = "",
        **options: Unpack[RoundOptions],
    ) -> models.Round:
        """Move funding between longs and shorts. At a positive rate longs pay."""
        return self._ask(
            models.Round,
            pb.RunFundingRoundRequest,
            "round",
            round_id=round_id,
            charges=charges,
            counterparty_account_id=counterparty_account_id,
            **options,
        )
