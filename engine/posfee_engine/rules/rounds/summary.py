"""A round's summary. It is stored for good as JSON, under the API's names."""

from typing import Any, TypeAlias

import numpy as np

from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Refused
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.limits import MAX_NAMED_ACCOUNTS
from posfee_engine.ledger.margin import Holdings
from posfee_engine.rules.rounds.charges import SimpleRate, Step
from posfee_engine.rules.rounds.payment import Paid

Summary: TypeAlias = dict[str, Any]


class Totals:
    def __init__(self, draft: Draft, max_liquidated_accounts: int | None = None) -> None:
        self._draft, self._max_liquidated = draft, max_liquidated_accounts
        # Indexes, each once however many assets it was liquidated in.
        self._liquidated: Array = np.zeros(0, np.int64)
        self._instruments: list[Summary] = []
        self._assets: list[Summary] = []

    def add(
        self,
        asset: Asset,
        steps: list[Step],
        charged: Holdings,
        amounts: Ints,
        paid: Paid,
        **other_amounts: int,
    ) -> None:
        all_fees = all_rebates = 0
        for step, (instrument, run) in zip(steps, charged.runs(), strict=True):
            part = amounts[run]
            fees = part.at_least_zero().sum()
            rebates = fees - part.sum()
            all_fees, all_rebates = all_fees + fees, all_rebates + rebates
            self._instruments.append(
                {
                    "instrument_id": instrument.id,
                    "asset_id": asset.id,
                    "positions": len(part),
                    "fees": asset.format(fees),
                    "rebates": asset.format(rebates),
                    "cumulative_rate": format_decimal(step.new_rate),
                    "charge": charge_of(step),
                }
            )
        self._liquidated = np.union1d(self._liquidated, paid.liquidated)
        insurance = self._draft.closing_balance(INSURANCE, asset)
        money = {
            "fees": all_fees,
            "rebates": all_rebates,
            "from_balance": all_fees - sum(paid.sources.values()),
            **paid.sources,
            "insurance_balance": insurance,
            **other_amounts,
        }
        self._assets.append(
            {
                "asset_id": asset.id,
                **{name: asset.format(units) for name, units in money.items()},
                "insurance_negative": insurance < 0,
                "liquidated_accounts": len(paid.liquidated),
                "accounts_below_maintenance": paid.below_maintenance,
            }
        )

    def summary(self, kind: str, **parties: str) -> Summary:
        return {
            "kind": f"ROUND_KIND_{kind}",
            **parties,
            "positions": sum(total["positions"] for total in self._instruments),
            "instruments": sorted(self._instruments, key=lambda total: total["instrument_id"]),
            "assets": self._assets,
            **self._liquidations(),
        }

    def _liquidations(self) -> Summary:
        count, ids = len(self._liquidated), self._draft.ledger.accounts.ids
        named = [ids[account] for account in self._liquidated[:MAX_NAMED_ACCOUNTS].tolist()]
        if self._max_liquidated is not None and count > self._max_liquidated:
            raise Refused(
                "TOO_MANY_LIQUIDATIONS",
                f"max_liquidated_accounts: the cap is {self._max_liquidated:,}, and the round "
                f"would liquidate {count:,}, starting with {named[0]!r}; a preview names them",
                field="max_liquidated_accounts",
                liquidated_accounts=count,
                max_liquidated_accounts=self._max_liquidated,
            )
        return {"liquidated_accounts": count, "liquidated_account_ids": named} if count else {}


def charge_of(step: Step) -> Summary:
    mode = "simple_rate" if isinstance(step.terms, SimpleRate) else "cost_per_contract"
    return {"instrument_id": step.instrument.id, mode: step.terms}
