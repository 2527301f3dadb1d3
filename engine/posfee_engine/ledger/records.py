"""Kinds of record: what each column of a record table means.

Every record has the common columns `account`, `asset` and `balance_change`; one that concerns no
account or no asset holds NONE there. Its kind adds columns of its own, named as the API names
them. A table may leave out a column that is all zeros or all empty, or that its kind derives.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from typing import TypeAlias

from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import PRICE_PLACES
from posfee_engine.ledger.rounding import Round, scale
from posfee_engine.ledger.tables import Table

NONE = -1


class Field(Enum):
    AMOUNT = auto()  # units of the record's asset
    PRICE = auto()  # a price or a ratio, times 10^18
    INTEGER = auto()  # fits an int64
    FLAG = auto()
    TEXT = auto()
    ACCOUNT = auto()  # an index, or NONE
    ASSET = auto()
    INSTRUMENT = auto()


# A tuple of words is an enum: the column holds the word's place, which is its number in the API.
FieldType: TypeAlias = Field | tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RecordKind:
    name: str
    # A field named `instrument_id` is what the instrument filter matches.
    fields: Mapping[str, FieldType]
    # Adds the columns that are cheaper to work out on reading than to store.
    derive: Callable[[Table, Ledger], Table] | None = None


def price_column(price: Fraction) -> int:
    """A price or a ratio as a PRICE column holds it."""
    return scale(10**PRICE_PLACES, price, Round.HALF_AWAY)


TRANSFER = RecordKind(
    "transfer",
    {
        "instrument_id": Field.INSTRUMENT,
        "amount": Field.AMOUNT,
        "reason": Field.TEXT,
        "counterparty_account_id": Field.ACCOUNT,
    },
)

SETTING_CHANGE = RecordKind(
    "setting_change",
    {"instrument_id": Field.INSTRUMENT, "setting": Field.TEXT, "value": Field.TEXT},
)
