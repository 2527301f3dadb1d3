"""The ledger's own accounts that fees go to, and paying out of them."""

from fractions import Fraction

from posfee_engine.ledger.accounts import ESCROW_PREFIX, SYSTEM_PREFIX, is_system
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.rules.book.balances import require_free_collateral
from posfee_engine.rules.command import Command, Terms

INFRASTRUCTURE = f"{SYSTEM_PREFIX}infrastructure"
TREASURY = f"{SYSTEM_PREFIX}treasury"
BUYBACK = f"{SYSTEM_PREFIX}buyback"
PROTOCOL = f"{SYSTEM_PREFIX}protocol"


def liquidity_pool(instrument: Instrument) -> str:
    return f"{SYSTEM_PREFIX}liquidity:{instrument.id}"


def escrow(purpose: str, instrument: Instrument, account_id: str = "") -> str:
    # Escaped, or instrument "a:b" with account "c" would share with "a" and "b:c".
    escaped = instrument.id.replace("%", "%25").replace(":", "%3A")
    return f"{ESCROW_PREFIX}{purpose}:{escaped}" + (f":{account_id}" if account_id else "")


class Payout(Terms, frozen=True):
    account_id: str
    amount: Fraction


class PayOutPool(Command, frozen=True):
    name = "pay_out_pool"
    subject = "payouts"

    pool_id: str
    asset_id: str
    payouts: list[Payout]

    def decide(self, draft: Draft) -> None:
        if not is_system(self.pool_id):
            raise Invalid("pool_account_id", f"a pool's ID starts with {SYSTEM_PREFIX!r}")
        draft.require_account(self.pool_id, "pool_account_id")
        asset = draft.asset(self.asset_id, "asset_id")
        for row, payout in enumerate(self.payouts):
            field = f"payouts[{row}]"
            amount = asset.units(payout.amount, f"{field}.amount")
            draft.require_account(payout.account_id, f"{field}.account_id")
            require_free_collateral(
                draft, self.pool_id, asset, amount, f"{field}.amount", "INSUFFICIENT_POOL_BALANCE"
            )
            draft.transfer(self.pool_id, payout.account_id, asset, amount, "POOL_PAYOUT")
