"""Minority-side rebates at the seam."""

from posfee_engine.ledger.instruments import Instrument
from posfee_engine.rules.schemes.minority import accrual
from posfee_engine.rules.seam import Scheme


class MinorityRebates(Scheme):
    def watches_sizes(self, instrument: Instrument) -> bool:
        return accrual.pays_rebates(self.draft, instrument)

    def resized(self, account_id: str, instrument: Instrument, old: int, new: int) -> None:
        accrual.settle_resize(self.draft, account_id, instrument, old, new)
