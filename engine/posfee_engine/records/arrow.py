"""Blocks as Arrow batches: names in place of indexes, and exact decimals for money."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from posfee_engine.ledger.arrow_ints import to_decimal
from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import PRICE_PLACES
from posfee_engine.ledger.records import NONE, Field, FieldType
from posfee_engine.ledger.rounding import Round
from posfee_engine.ledger.tables import Table
from posfee_engine.records.blocks import Block


def to_batch(block: Block) -> pa.RecordBatch:
    """Amounts take the places of the ledger's finest asset, so that batches share a schema."""
    table, ledger, rows = block.completed(), block.ledger, len(block)
    columns = Columns(table, ledger, finest_places(list(ledger.assets.values())))
    arrays = {
        "sequence": pa.array(block.sequences),
        "time": pa.repeat(pa.scalar(block.origin.time, pa.timestamp("us", "UTC")), rows),
        "round_id": _words(np.zeros(rows, np.int16), [block.origin.round_id or None]),
        "account_id": columns.array("account", Field.ACCOUNT),
        "asset_id": columns.array("asset", Field.ASSET),
        "balance_change": columns.array("balance_change", Field.AMOUNT),
    }
    arrays |= {name: columns.array(name, kind) for name, kind in block.kind.fields.items()}
    return pa.record_batch(arrays)


def account_ids(ledger: Ledger, accounts: Array) -> pa.Array:
    """Null where a record names no account."""
    absent = accounts == NONE
    indexes = pa.array(accounts, mask=absent if absent.any() else None)
    return ledger.accounts.as_arrow().take(indexes).cast(pa.string())


def finest_places(assets: list[Asset]) -> int:
    return max((asset.decimals for asset in assets), default=0)


class Columns:
    """A table's columns as Arrow arrays. Its `asset` column says what its amounts are in."""

    def __init__(self, table: Table, ledger: Ledger, places: int) -> None:
        self._table, self._ledger, self._places = table, ledger, places
        self._assets = table["asset"].array
        self._assets_used = _used(self._assets)

    def array(self, name: str, kind: FieldType) -> pa.Array:
        if kind is Field.TEXT:
            return pa.array(self._table.text(name), pa.string())
        column = self._table[name]
        match kind:
            case Field.AMOUNT:
                return to_decimal(self._in_finest_units(column), self._places)
            case Field.PRICE:
                return to_decimal(column, PRICE_PLACES)
            case Field.INTEGER:
                return pa.array(np.ascontiguousarray(column.array))
            case Field.FLAG:
                return pa.array(column.nonzero)
            case Field.ACCOUNT:
                return account_ids(self._ledger, column.array)
            case Field.ASSET:
                return _names(column.array, self._ledger.asset_at)
            case Field.INSTRUMENT:
                return _names(column.array, self._ledger.instrument_at)
            case _:
                return _words(column.array, list(kind))

    def _in_finest_units(self, amounts: Ints) -> Ints:
        if not amounts.bound:
            return amounts
        total = Ints.full(len(amounts))
        for index in self._assets_used:
            if index != NONE:
                finer = Fraction(10 ** (self._places - self._ledger.asset_at[index].decimals))
                part = amounts.only(self._assets == index) if self._assets_used[1:] else amounts
                total = (part if finer == 1 else part.scale(finer, Round.DOWN)) + total
        return total


def _used(indexes: Array) -> list[int]:
    if len(indexes) and (least := int(indexes.min())) == indexes.max():
        return [least]
    return [int(index) + NONE for index in np.flatnonzero(np.bincount(indexes - NONE))]


def _names(indexes: Array, known: Mapping[int, Asset | Instrument]) -> pa.Array:
    used = _used(indexes)
    names = [None if index == NONE else known[index].id for index in used]
    if len(used) == 1:
        return _words(np.zeros(len(indexes), np.int16), names)
    places = np.zeros(max(used, default=NONE) - NONE + 1, np.int16)
    places[np.array(used, np.int64) - NONE] = np.arange(len(used))
    return _words(places.take(indexes - NONE), names)


def _words(places: NDArray[np.integer[Any]], words: list[str | None]) -> pa.Array:
    """A dictionary array. Parquet takes nulls only among the indexes, so they go there."""
    absent = np.isin(places, [place for place, word in enumerate(words) if word is None])
    indexes = pa.array(places.astype(np.int16, copy=False), mask=absent if absent.any() else None)
    return pa.DictionaryArray.from_arrays(indexes, pa.array([word or "" for word in words]))
