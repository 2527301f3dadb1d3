"""A position-fee round: each open position pays a beneficiary by its size, or gets a rebate."""

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import POSITION_FEE_RATES, POSITION_FEE_TIMES
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.records import record_kind
from posfee_engine.rules.book.balances import require_free_collateral
from posfee_engine.rules.rounds.charges import RoundCommand, amounts_due, take_steps
from posfee_engine.rules.rounds.payment import PositionCharge, pay, with_balance_share
from posfee_engine.rules.rounds.summary import Summary, Totals

_BENEFICIARY = "beneficiary_account_id"


@record_kind("position_fee", with_balance_share)
class PositionFee(PositionCharge, frozen=True, kw_only=True):
    pass


class RunPositionFeeRound(RoundCommand, frozen=True):
    name = "run_position_fee_round"

    beneficiary_id: str
    max_liquidated_accounts: int | None = None

    def decide(self, draft: Draft) -> Summary:
        beneficiary = self.beneficiary_id
        instruments = self.instruments(draft)
        draft.require_account(beneficiary, _BENEFICIARY)
        by_asset = take_steps(
            draft, self.charges, instruments, POSITION_FEE_RATES, POSITION_FEE_TIMES
        )

        totals = Totals(draft, self.max_liquidated_accounts)
        for asset, steps in by_asset:
            charged = Holdings.on(draft.ledger, [step.instrument for step in steps])
            amounts = amounts_due(steps, charged.stops, charged.sizes, signed=False)
            is_rebate = amounts.negative
            rebates = -amounts.only(is_rebate).sum() if is_rebate.any() else 0
            if rebates:
                own = is_rebate & (charged.accounts == draft.account_index(beneficiary))
                if to_others := rebates + amounts[own].sum():
                    reason = "INSUFFICIENT_BENEFICIARY_MARGIN"
                    require_free_collateral(
                        draft, beneficiary, asset, to_others, _BENEFICIARY, reason
                    )
            draft.post(beneficiary, asset, -rebates, "POSITION_REBATES")
            draft.post(beneficiary, asset, amounts.sum() + rebates, "POSITION_FEES")
            paid = pay(draft, PositionFee, asset, charged, amounts, beneficiary)
            totals.add(asset, steps, charged, amounts, paid)
        return totals.summary("POSITION_FEE", beneficiary_account_id=beneficiary)
