"""A fill, as the matching engine reports it."""

from enum import StrEnum
from fractions import Fraction

from posfee_engine.rules.command import Terms

MAX_LIQUIDATED_PARTIES = 1_000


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
    price: Fraction
    mode: Mode = Mode.CONTINUOUS
    aggressor: Aggressor | None = None
    liquidated_parties: tuple[LiquidatedParty, ...] = ()
