"""Transfers between accounts."""

from fractions import Fraction

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import within_limit
from posfee_engine.rules.book.balances import require_may_leave
from posfee_engine.rules.command import Command, Terms


class BalanceTransfer(Terms, frozen=True):
    payer_id: str
    payee_id: str
    asset_id: str
    amount: Fraction
    memo: str = ""


class TransferBalances(Command, frozen=True):
    name = "transfer_balances"
    subject = "transfers"

    transfers: list[BalanceTransfer]

    def decide(self, draft: Draft) -> None:
        for row, transfer in enumerate(self.transfers):
            field, payer, payee = f"transfers[{row}]", transfer.payer_id, transfer.payee_id
            if payer == payee:
                raise Invalid(f"{field}.to_account_id", f"{payee!r} is also the payer")
            asset = draft.asset(transfer.asset_id, f"{field}.asset_id")
            amount = asset.units(transfer.amount, f"{field}.amount")
            draft.require_account(payer, f"{field}.from_account_id")
            draft.require_account(payee, f"{field}.to_account_id")
            draft.require_may_charge(payer, f"{field}.from_account_id")
            require_may_leave(draft, payer, asset, amount, f"{field}.amount")
            within_limit(draft.balance(payee, asset) + amount, f"{field}.amount")
            draft.transfer(payer, payee, asset, amount, "TRANSFER", memo=transfer.memo)
