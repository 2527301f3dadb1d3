"""Tables on the wire, a column at a time: into messages' fields, or as Arrow."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from posfee_engine.ledger.arrow_ints import to_text
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import PRICE_PLACES
from posfee_engine.ledger.records import NONE, Field, FieldType
from posfee_engine.ledger.tables import Table

_R = TypeVar("_R")

# Decimals are mostly zero bytes. LZ4 costs less time than copying them through gRPC would.
_IPC_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4")


def ipc_stream(batch: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema, options=_IPC_OPTIONS) as writer:
        writer.write_batch(batch)
    data: bytes = sink.getvalue().to_pybytes()
    return data


def made_ahead(replies: Iterator[_R]) -> Iterator[_R]:
    """Arrow's encoding releases the GIL, so the next reply is made while this one is sent."""
    encoder = ThreadPoolExecutor(1, "posfee-batches")
    try:
        pending = encoder.submit(next, replies, None)
        while (reply := pending.result()) is not None:
            pending = encoder.submit(next, replies, None)
            yield reply
    finally:
        encoder.shutdown(wait=False)


def set_columns(messages: Sequence[Any], columns: dict[str, Sequence[Any]]) -> None:
    """Set a field of each message from each column. A column of one value is for them all."""
    for name, column in columns.items():
        # An empty deque drains the map with no Python frame for each row.
        deque(map(setattr, messages, repeat(name), _spread(column, len(messages))), 0)


class Values:
    """A table's columns as Python values. A column with one value throughout may give just one."""

    def __init__(self, table: Table, ledger: Ledger) -> None:
        self._table, self._ledger = table, ledger
        self._assets = _compact(table["asset"]).to_list()
        self._texts: dict[Ints, list[str]] = {}

    def of(self, name: str, kind: FieldType) -> Sequence[Any]:
        if kind is Field.TEXT:
            return self._table.text(name)
        if kind is Field.AMOUNT:
            return self._amounts(_compact(self._table[name]))
        if kind is Field.PRICE:
            padded = to_text(_compact(self._table[name]), PRICE_PLACES)
            return [text.rstrip("0").removesuffix(".") for text in padded]
        numbers, ledger = _compact(self._table[name]).to_list(), self._ledger
        match kind:
            case Field.FLAG:
                return [bool(number) for number in numbers]
            case Field.ACCOUNT:
                ids = ledger.accounts.ids
                return ["" if index == NONE else ids[index] for index in numbers]
            case Field.ASSET | Field.INSTRUMENT:
                known = ledger.asset_at if kind is Field.ASSET else ledger.instrument_at
                return ["" if index == NONE else known[index].id for index in numbers]
            case _:
                return numbers

    def _amounts(self, units: Ints) -> list[str]:
        asset_at = self._ledger.asset_at
        if len(self._assets) == 1 and self._assets[0] != NONE:
            # A charge paid from the balance alone has one column under two names.
            if units not in self._texts:
                self._texts[units] = to_text(units, asset_at[self._assets[0]].decimals)
            return self._texts[units]
        assets = self._table["asset"].array
        units = units if len(units) == len(assets) else units[np.zeros(len(assets), np.int64)]
        texts = np.full(len(assets), "", object)
        for index in set(self._assets) - {NONE}:
            rows = np.flatnonzero(assets == index)
            texts[rows] = to_text(units[rows], asset_at[index].decimals)
        return list(texts)


def _compact(column: Ints) -> Ints:
    constant = all((limb == limb[0]).all() for limb in column.limbs)
    return column[:1] if constant else column


def _spread(values: Sequence[Any], rows: int) -> Iterable[Any]:
    return repeat(values[0], rows) if len(values) == 1 else values
