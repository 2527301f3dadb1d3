"""Deposits and withdrawals, and what may leave an account."""

import hashlib
from fractions import Fraction

import msgspec
import numpy as np

from posfee_engine.ledger.decimals import format_decimal, read_formatted
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.entries import ADJUSTMENTS
from posfee_engine.ledger.errors import Denied, Refused
from posfee_engine.ledger.instruments import Asset, within_limit
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.limits import MAX_UNITS
from posfee_engine.ledger.ratios import Ratios
from posfee_engine.ledger.records import Amount, Record, record_kind, without_blanks
from posfee_engine.ledger.registers import key_of
from posfee_engine.ledger.rounding import Round
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.book.batches import columns_of, customer_indexes, numbered
from posfee_engine.rules.command import MIN_COLUMN_ROWS, Command, NeedsRows, Terms, require_distinct
from posfee_engine.rules.seam import schemes


@record_kind("balance_adjustment")
class BalanceAdjustment(Record, frozen=True, kw_only=True):
    amount: Amount
    memo: str
    adjustment_id: str


class Adjustment(Terms, frozen=True):
    account_id: str
    asset_id: str
    # As `format_decimal` writes it.
    amount_text: str = msgspec.field(name="amount")
    memo: str = ""
    adjustment_id: str = ""


def value_key(adjustment_id: str, account_id: str, asset_id: str, amount: Fraction | str) -> str:
    """Stored beside an adjustment's ID, to tell a repeat from another use of that ID."""
    values = key_of(
        account_id, asset_id, amount if isinstance(amount, str) else format_decimal(amount)
    )
    return key_of(adjustment_id, hashlib.sha256(values.encode()).hexdigest()[:16])


class AdjustBalances(Command, frozen=True):
    name = "adjust_balances"
    subject = "adjustments"

    adjustments: list[Adjustment]
    # A negative amount is then a debt that is being moved in, not a withdrawal.
    opening_balances: bool = False

    def keys(self) -> dict[str, list[str]]:
        values = [
            value_key(each.adjustment_id, each.account_id, each.asset_id, each.amount_text)
            for each in self.adjustments
            if each.adjustment_id
        ]
        # One ID for each row comes first, so that a duplicate is reported with its row.
        ids = [each.adjustment_id for each in self.adjustments]
        return {ADJUSTMENTS: ids + values} if values else {}

    def decide(self, draft: Draft) -> None:
        self._check_whole(draft)
        for row, adjustment in enumerate(self.adjustments):
            self._adjust(draft, adjustment, f"adjustments[{row}]")

    def suits_columns(self) -> bool:
        return len(self.adjustments) >= MIN_COLUMN_ROWS

    def decide_as_columns(self, draft: Draft) -> None:
        """Deposits and opening balances. A withdrawal needs its margin checked, row by row."""
        self._check_whole(draft)
        rows, ledger = columns_of(self.adjustments), draft.ledger
        asset_ids, places = numbered(rows["asset_id"])
        if not ledger.assets.keys() >= set(asset_ids):
            raise NeedsRows
        assets = [ledger.assets[each] for each in asset_ids]
        accounts = customer_indexes(draft, rows["account_id"])
        units_in_one = Ints.from_list([10**asset.decimals for asset in assets])[places]
        exact = Ratios.read(rows["amount_text"]).times(units_in_one)
        amounts = exact.rounded(Round.DOWN)
        is_too_fine = (exact.numerators - amounts * exact.denominators).nonzero.any()
        if is_too_fine or (amounts.negative.any() and not self.opening_balances):
            raise NeedsRows
        for place, asset in enumerate(assets):
            in_asset = places == place
            _post_inflows(draft, asset, accounts[in_asset], amounts[in_asset])
        records = Table(
            account=Ints.indexes(accounts),
            asset=Ints.from_list([asset.index for asset in assets])[places],
            balance_change=amounts,
            amount=amounts,
            memo=list(rows["memo"]),
            adjustment_id=list(rows["adjustment_id"]),
        )
        draft.record_many(BalanceAdjustment, without_blanks(records))

    def _check_whole(self, draft: Draft) -> None:
        if self.opening_balances and not draft.caller.is_admin:
            message = "opening_balances: only an admin may set opening balances"
            raise Denied("ADMIN_REQUIRED", message, field="opening_balances")
        ids = [each.adjustment_id or row for row, each in enumerate(self.adjustments)]
        require_distinct(ids, "adjustments", "adjustment_id")

    def _adjust(self, draft: Draft, adjustment: Adjustment, field: str) -> None:
        account_id = adjustment.account_id
        asset = draft.asset(adjustment.asset_id, f"{field}.asset_id")
        amount = asset.units(read_formatted(adjustment.amount_text), f"{field}.amount")
        draft.require_account(account_id, f"{field}.account_id", may_open=True)
        if amount < 0 and not self.opening_balances:
            require_may_leave(draft, account_id, asset, -amount, f"{field}.amount")
        within_limit(draft.balance(account_id, asset) + amount, f"{field}.amount")
        draft.record(
            BalanceAdjustment(
                account=account_id,
                asset=asset,
                balance_change=amount,
                amount=amount,
                memo=adjustment.memo,
                adjustment_id=adjustment.adjustment_id,
            )
        )
        draft.add_inflow(asset, amount)


def _post_inflows(draft: Draft, asset: Asset, accounts: Array, amounts: Ints) -> None:
    holders, places = np.unique(accounts, return_inverse=True)
    furthest = draft.ledger.balances[asset.index].take(holders).bound + abs(amounts).sum()
    if furthest > MAX_UNITS:
        raise NeedsRows
    draft.post_many(asset, holders, amounts.sum_by(places, len(holders)))
    draft.add_inflow(asset, amounts.sum())


def require_may_leave(draft: Draft, account_id: str, asset: Asset, amount: int, field: str) -> None:
    """A withdrawal or a transfer also leaves what the schemes reserve."""
    draft.require_may_charge(account_id, field)
    reserved = schemes(draft).reserved(account_id, asset)
    require_free_collateral(draft, account_id, asset, amount, field, reserved=reserved)


def require_free_collateral(
    draft: Draft,
    account_id: str,
    asset: Asset,
    amount: int,
    field: str,
    reason: str = "INSUFFICIENT_MARGIN",
    *,
    reserved: int = 0,
) -> None:
    """Refuse to let the amount leave the account unless its initial margin stays covered."""
    free = draft.free_collateral(account_id, asset) - reserved
    if amount > free:
        required, available = asset.format(amount), asset.format(free)
        also = (
            f" and the {asset.format(reserved)} that its orders and bonds need" if reserved else ""
        )
        raise Refused(
            reason,
            f"{field}: {account_id!r} needs {required} {asset.id} and has {available} "
            f"beyond its initial margin{also}",
            field=field,
            account_id=account_id,
            asset_id=asset.id,
            required=required,
            available=available,
        )
