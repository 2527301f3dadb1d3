"""Liquidity provision at the seam."""

from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.rules.book.fill_columns import FillColumns
from posfee_engine.rules.schemes.liquidity import bonds
from posfee_engine.rules.schemes.liquidity.closings import allocate_pool
from posfee_engine.rules.schemes.liquidity.market import PROGRAMS, Market, add_traded_value
from posfee_engine.rules.seam import Scheme


class Liquidity(Scheme):
    def closed_out(self, account_id: str, instrument: Instrument) -> None:
        market = self._market(instrument)
        if market and account_id in market.committed:
            bonds.cancel(market, account_id, closeout=True)
            market.save()

    def traded(
        self, instrument: Instrument, sides: tuple[str, str], notional: int, maker_id: str
    ) -> None:
        add_traded_value(self.draft, instrument.id, notional)

    def takes_columns(self, instrument: Instrument) -> bool:
        return True

    def take_columns(self, fills: FillColumns) -> None:
        instruments = fills.instruments.distinct
        totals = fills.notionals.sum_by(fills.instruments.places, len(instruments))
        for instrument, total in zip(instruments, totals.to_list(), strict=True):
            add_traded_value(self.draft, instrument.id, total)

    def holds_money_in(self, asset: Asset) -> bool:
        return bool(bonds.markets_in(self.draft, asset))

    def held(self, account_id: str, asset: Asset) -> int:
        """Its bonds. Allocations are not its own until the epoch's end has judged them."""
        return sum(each.bond for each in bonds.commitments_of(self.draft, account_id, asset))

    def pay_from_bond(self, account_id: str, asset: Asset, owed: int) -> int:
        return bonds.pay_from_bonds(self.draft, account_id, asset, owed)

    def wind_up(self, instrument: Instrument) -> None:
        if market := self._market(instrument):
            # Shares end with the commitments, so no later time step could allocate these fees.
            allocate_pool(market)
            for account_id in market.committed:
                bonds.cancel(market, account_id, closeout=False)
            market.save()

    def reserved(self, account_id: str, asset: Asset) -> int:
        """Margin for its orders, and what its bonds lack."""
        commitments = bonds.commitments_of(self.draft, account_id, asset)
        return sum(each.orders_margin + max(0, each.stake - each.bond) for each in commitments)

    def _market(self, instrument: Instrument) -> Market | None:
        program = self.draft.get(PROGRAMS, instrument.id)
        return Market(self.draft, instrument, program) if program else None
