"""Deposits and withdrawals."""

from fractions import Fraction

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Refused
from posfee_engine.ledger.instruments import Asset, within_limit
from posfee_engine.ledger.records import Amount, Record, record_kind
from posfee_engine.rules.command import Command, Terms


@record_kind("balance_adjustment")
class BalanceAdjustment(Record, frozen=True, kw_only=True):
    amount: Amount


class Adjustment(Terms, frozen=True):
    account_id: str
    asset_id: str
    amount: Fraction


class AdjustBalances(Command, frozen=True):
    name = "adjust_balances"
    subject = "adjustments"

    adjustments: list[Adjustment]

    def decide(self, draft: Draft) -> None:
        for row, adjustment in enumerate(self.adjustments):
            field, account_id = f"adjustments[{row}]", adjustment.account_id
            asset = draft.asset(adjustment.asset_id, f"{field}.asset_id")
            amount = asset.units(adjustment.amount, f"{field}.amount")
            draft.require_account(account_id, f"{field}.account_id", may_open=True)
            if amount < 0:
                require_free_collateral(draft, account_id, asset, -amount, f"{field}.amount")
            within_limit(draft.balance(account_id, asset) + amount, f"{field}.amount")
            draft.record(
                BalanceAdjustment(
                    account=account_id, asset=asset, balance_change=amount, amount=amount
                )
            )
            draft.add_inflow(asset, amount)


def require_free_collateral(
    draft: Draft,
    account_id: str,
    asset: Asset,
    amount: int,
    field: str,
    reason: str = "INSUFFICIENT_MARGIN",
) -> None:
    """Refuse to let the amount leave the account unless its initial margin stays covered."""
    free = draft.free_collateral(account_id, asset)
    if amount > free:
        required, available = asset.format(amount), asset.format(free)
        raise Refused(
            reason,
            f"{field}: {account_id!r} needs {required} {asset.id} and has {available} "
            "beyond its initial margin",
            field=field,
            account_id=account_id,
            asset_id=asset.id,
            required=required,
            available=available,
        )
