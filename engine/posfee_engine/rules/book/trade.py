"""A fill, as the matching engine reports it."""

from enum import StrEnum
from fractions import Fraction

from msgspec import field

from posfee_engine.ledger.decimals import read_formatted
from posfee_engine.rules.command import Terms


class Mode(StrEnum):
    CONTINUOUS = "CONTINUOUS"
    AUCTION = "AUCTION"
    OPENING_AUCTION = "OPENING_AUCTION"
    BATCH_AUCTION = "BATCH_AUCTION"
    POSITION_RESOLUTION = "POSITION_RESOLUTION"


class Aggressor(StrEnum):
    BUYER = "BUYER"
    SELLER = "SELLER"
    BOTH = "BOTH"


class LiquidatedParty(Terms, frozen=True):
    account_id: str
    size: int


class Trade(Terms, frozen=True):
    trade_id: str
    instrument_id: str
    buyer_account_id: str
    seller_account_id: str
    size: int
    # As `format_decimal` writes it. A batch that is decided as columns never makes a Fraction.
    price_text: str = field(name="price")
    mode: Mode = Mode.CONTINUOUS
    aggressor: Aggressor | None = None
    liquidated_parties: tuple[LiquidatedParty, ...] = ()

    @property
    def price(self) -> Fraction:
        return read_formatted(self.price_text)

    @property
    def in_auction(self) -> bool:
        return self.mode in (Mode.AUCTION, Mode.OPENING_AUCTION)

    @property
    def maker_id(self) -> str:
        """Empty unless exactly one side was the aggressor, outside an auction."""
        if self.in_auction or self.aggressor in (None, Aggressor.BOTH):
            return ""
        buyer_took = self.aggressor is Aggressor.BUYER
        return self.seller_account_id if buyer_took else self.buyer_account_id
