"""A funding round: the position-fee mechanism on signed sizes, so one side pays the other."""

from posfee_engine.ledger.accounts import ROUNDING
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Refused
from posfee_engine.ledger.instruments import FUNDING_RATES, FUNDING_TIMES, Asset
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.records import record_kind
from posfee_engine.rules.book.balances import require_free_collateral
from posfee_engine.rules.rounds.charges import (
    RoundCommand,
    Step,
    amounts_due,
    take_steps,
)
from posfee_engine.rules.rounds.payment import PositionCharge, pay, with_balance_share
from posfee_engine.rules.rounds.summary import Summary, Totals

_COUNTERPARTY = "counterparty_account_id"


@record_kind("funding", with_balance_share)
class Funding(PositionCharge, frozen=True, kw_only=True):
    pass


class RunFundingRound(RoundCommand, frozen=True):
    name = "run_funding_round"

    counterparty_id: str = ""
    max_liquidated_accounts: int | None = None

    def decide(self, draft: Draft) -> Summary:
        instruments = self.instruments(draft)
        if self.counterparty_id:
            draft.require_account(self.counterparty_id, _COUNTERPARTY)
        by_asset = take_steps(draft, self.charges, instruments, FUNDING_RATES, FUNDING_TIMES)

        totals = Totals(draft, self.max_liquidated_accounts)
        for asset, steps in by_asset:
            charged = Holdings.on(draft.ledger, [step.instrument for step in steps])
            amounts = amounts_due(steps, charged.stops, charged.sizes, signed=True)
            other_side = self._take_other_side(draft, asset, steps, charged)
            dust = amounts.sum() + other_side
            draft.post(ROUNDING, asset, dust, "FUNDING_DUST")
            paid = pay(draft, Funding, asset, charged, amounts)
            totals.add(
                asset,
                steps,
                charged,
                amounts,
                paid,
                counterparty_paid=other_side,
                rounding_dust=dust,
            )
        return totals.summary("FUNDING", counterparty_account_id=self.counterparty_id)

    def _take_other_side(
        self, draft: Draft, asset: Asset, steps: list[Step], charged: Holdings
    ) -> int:
        """Charge the counterparty as if it held each imbalance's opposite; return what it paid."""
        imbalances = [charged.sizes[run].sum() for _, run in charged.runs()]
        if not self.counterparty_id:
            for step, imbalance in zip(steps, imbalances, strict=True):
                if imbalance:
                    raise Refused(
                        "OPEN_INTEREST_IMBALANCE",
                        f"the positions in {step.instrument.id} net to {imbalance:+} contracts; "
                        f"name a {_COUNTERPARTY} to take the other side",
                        instrument_id=step.instrument.id,
                        imbalance=imbalance,
                    )
            return 0
        one_each = list(range(1, len(steps) + 1))
        dues = amounts_due(steps, one_each, -Ints.from_list(imbalances), signed=True).to_list()
        if outgoing := sum(due for due in dues if due > 0):
            reason = "INSUFFICIENT_COUNTERPARTY_MARGIN"
            require_free_collateral(
                draft, self.counterparty_id, asset, outgoing, _COUNTERPARTY, reason
            )
        for step, due in zip(steps, dues, strict=True):
            draft.post(self.counterparty_id, asset, -due, "FUNDING_IMBALANCE", step.instrument)
        return sum(dues)
