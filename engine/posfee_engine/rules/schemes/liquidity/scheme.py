"""Liquidity provision at the seam."""

from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.rules.schemes.liquidity import bonds
from posfee_engine.rules.schemes.liquidity.market import add_traded_value
from posfee_engine.rules.seam import Scheme


class Liquidity(Scheme):
    def traded(
        self, instrument: Instrument, sides: tuple[str, str], notional: int, maker_id: str
    ) -> None:
        add_traded_value(self.draft, instrument.id, notional)

    def holds_money_in(self, asset: Asset) -> bool:
        return bonds.has_providers(self.draft, asset)

    def pay_from_bond(self, account_id: str, asset: Asset, owed: int) -> int:
        return bonds.pay_from_bonds(self.draft, account_id, asset, owed)
