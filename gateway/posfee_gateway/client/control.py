"""ControlService: markets, balances, positions, fills, rounds and settlement."""

from collections.abc import Iterable
from typing import Unpack

from posfee.v1 import control_pb2 as pb
from posfee_gateway.client import models
from posfee_gateway.client.model import Number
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
        """Set marks. The receipt counts those skipped for being older than the stored ones."""
        return self._write(pb.SetMarkPricesRequest, prices=prices, **options)

    def adjust_balances(
        self,
        adjustments: Iterable[models.Adjustment],
        *,
        opening_balances: bool = False,
        **options: Unpack[WriteOptions],
    ) -> models.Receipt:
        """Deposit and withdraw, opening accounts on first use.

        An admin who is moving a book in sets `opening_balances`, so that a debt needs no margin.
        """
        return self._write(
            pb.AdjustBalancesRequest,
            adjustments=adjustments,
            opening_balances=opening_balances,
            **options,
        )

    def transfer_balances(
        self, transfers: Iterable[models.BalanceTransfer], **options: Unpack[WriteOptions]
    ) -> models.Receipt:
        """Move money between accounts that exist."""
        return self._write(pb.TransferBalancesRequest, transfers=transfers, **options)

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
        max_liquidated_accounts: int | None = None,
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
            max_liquidated_accounts=max_liquidated_accounts,
            **options,
        )

    def run_funding_round(
        self,
        round_id: str,
        charges: Iterable[models.Charge],
        *,
        counterparty_account_id: str = "",
        max_liquidated_accounts: int | None = None,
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
            max_liquidated_accounts=max_liquidated_accounts,
            **options,
        )

    def reverse_round(
        self,
        round_id: str,
        reversal_id: str,
        charges: Iterable[models.Charge] = (),
        **options: Unpack[RoundOptions],
    ) -> models.Round:
        """Undo a round's money. With `charges`, charge its recorded sizes on those instead."""
        return self._ask(
            models.Round,
            pb.ReverseRoundRequest,
            "round",
            round_id=round_id,
            reversal_id=reversal_id,
            charges=charges,
            **options,
        )

    def settle_instrument(
        self,
        instrument_id: str,
        price: Number,
        *,
        counterparty_account_id: str = "",
        **options: Unpack[WriteOptions],
    ) -> models.SettleInstrumentResponse:
        """Close every position at a final price, and end trading in the instrument for good."""
        return self._ask(
            models.SettleInstrumentResponse,
            pb.SettleInstrumentRequest,
            instrument_id=instrument_id,
            price=price,
            counterparty_account_id=counterparty_account_id,
            **options,
        )
