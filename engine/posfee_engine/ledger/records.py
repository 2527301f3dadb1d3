"""Records, and what each column of a table of them means.

A rule writes a record as a struct with named fields, and the kind's columns derive from the
annotations. Every table has the common columns `account`, `asset` and `balance_change`; a record
that concerns no account or no asset holds NONE there. The other columns are named as the API names
them. A table may leave out a column that is all zeros or all empty, or that its kind derives.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from fractions import Fraction
from functools import cache
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar, get_type_hints

from msgspec import Struct
from msgspec.structs import astuple

from posfee_engine.ledger.instruments import Asset, Instrument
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
Derive: TypeAlias = Callable[[Table, Ledger], Table]

Amount: TypeAlias = Annotated[int, Field.AMOUNT]
Price: TypeAlias = Annotated[Fraction, Field.PRICE]
# Empty for no account.
AccountId: TypeAlias = Annotated[str, Field.ACCOUNT]

_PLAIN_TYPES: dict[object, Field] = {
    int: Field.INTEGER,
    bool: Field.FLAG,
    str: Field.TEXT,
    Instrument: Field.INSTRUMENT,
    Instrument | None: Field.INSTRUMENT,
}
COMMON_COLUMNS = {"account": Field.ACCOUNT, "asset": Field.ASSET, "balance_change": Field.AMOUNT}


@dataclass(frozen=True, eq=False)
class RecordKind:
    name: str
    # A field named `instrument_id` is what the instrument filter matches.
    fields: Mapping[str, FieldType]
    # Adds the columns that are cheaper to work out on reading than to store.
    derive: Derive | None = None


class Record(Struct, frozen=True, kw_only=True):
    """A subclass's field `instrument` becomes the column `instrument_id`."""

    kind: ClassVar[RecordKind]

    account: str = ""
    asset: Asset | None = None
    # What the record adds to that account's balance in that asset.
    balance_change: int = 0


R = TypeVar("R", bound=type[Record])


def record_kind(name: str, derive: Derive | None = None) -> Callable[[R], R]:
    """Give a class of records its stored name, and derive its columns."""

    def declare(records: R) -> R:
        hints = get_type_hints(records, include_extras=True)
        own = records.__struct_fields__[len(COMMON_COLUMNS) :]
        fields = {_column_name(field): _field_type(hints[field]) for field in own}
        records.kind = RecordKind(name, fields, derive)
        return records

    return declare


def _column_name(field: str) -> str:
    return "instrument_id" if field == "instrument" else field


def _field_type(hint: Any) -> FieldType:
    if isinstance(hint, type) and issubclass(hint, IntEnum):
        return tuple(hint.__members__)
    return _PLAIN_TYPES.get(hint) or hint.__metadata__[0]


def table_of(records: Sequence[Record], account_index: Callable[[str], int]) -> Table:
    """Records of one kind as columns."""
    by_field = zip(*map(astuple, records), strict=True)
    columns = {}
    for (name, stored), values in zip(_storers(records[0].kind), by_field, strict=True):
        column = values if stored is None else stored(values, account_index)
        if name in COMMON_COLUMNS or any(column):
            columns[name] = column
    return Table.from_lists(columns)


def without_blanks(table: Table) -> Table:
    """Leave out the columns that say nothing, as `table_of` does."""
    return Table(
        **{
            name: column
            for name, column in table.columns.items()
            if name in COMMON_COLUMNS
            or (any(column) if isinstance(column, list) else column.nonzero.any())
        }
    )


_Storer: TypeAlias = Callable[[Sequence[Any], Callable[[str], int]], Sequence[Any]]


def _account_indexes(ids: Sequence[str], account_index: Callable[[str], int]) -> list[int]:
    return [account_index(account_id) if account_id else NONE for account_id in ids]


def _indexes(values: Sequence[Asset | Instrument | None], _: object) -> list[int]:
    return [NONE if each is None else each.index for each in values]


def _prices(values: Sequence[Fraction], _: object) -> list[int]:
    return list(map(price_column, values))


_STORERS: dict[FieldType, _Storer] = {
    Field.ACCOUNT: _account_indexes,
    Field.ASSET: _indexes,
    Field.INSTRUMENT: _indexes,
    Field.PRICE: _prices,
}


@cache
def _storers(kind: RecordKind) -> list[tuple[str, _Storer | None]]:
    """Each column, with what turns a field's values into it, or None if they are stored as is."""
    types: dict[str, FieldType] = {**COMMON_COLUMNS, **kind.fields}
    return [(name, _STORERS.get(field_type)) for name, field_type in types.items()]


def price_column(price: Fraction) -> int:
    """A price or a ratio as a PRICE column holds it."""
    return scale(10**PRICE_PLACES, price, Round.HALF_AWAY)


@record_kind("transfer")
class Transfer(Record, frozen=True, kw_only=True):
    instrument: Instrument | None
    amount: Amount
    reason: str
    counterparty_account_id: AccountId
    trade_id: str = ""
    memo: str = ""


@record_kind("setting_change")
class SettingChange(Record, frozen=True, kw_only=True):
    instrument: Instrument | None
    setting: str
    value: str
