"""Refusing a request whose parsing alone would take far more memory than its bytes.

Two bytes make an empty row, and a parsed row takes a hundred. So a large request's fields are
counted on the wire first, by the shape that its descriptor gives.

Counting inside every row would cost a sound request as much as parsing it into a command. So rows
are first sampled at random, in proportion to their size, and all are counted only if the estimate
comes near a limit. Only that exact count refuses.
"""

from dataclasses import dataclass, field
from functools import cache
from random import random
from typing import Any

from google.protobuf.descriptor import FieldDescriptor as Descriptor
from google.protobuf.message import DecodeError

from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.limits import MAX_BATCH_ROWS, MAX_REQUEST_FIELDS, MAX_REQUEST_ITEMS

# A request of this size has too few messages to do harm, and its method checks its lists.
_HARMLESS_BYTES = 2 * MAX_REQUEST_ITEMS
# A message of this size is always looked into.
_SAMPLE_BYTES = 4_096
_NEAR_A_LIMIT = 0.7
_MAX_DEPTH = 100

_VARINT, _FIXED64, _DELIMITED, _FIXED32 = 0, 1, 2, 5
_CONTINUING_BYTES = bytes(range(0x80, 0x100))
_PACKED_WIDTHS = {
    **dict.fromkeys((Descriptor.TYPE_DOUBLE, Descriptor.TYPE_FIXED64, Descriptor.TYPE_SFIXED64), 8),
    **dict.fromkeys((Descriptor.TYPE_FLOAT, Descriptor.TYPE_FIXED32, Descriptor.TYPE_SFIXED32), 4),
}
_UNPACKABLE = (Descriptor.TYPE_MESSAGE, Descriptor.TYPE_STRING, Descriptor.TYPE_BYTES)


@dataclass(frozen=True, slots=True)
class _Costly:
    """A field that takes memory each time that it comes: a message, or an item of a list."""

    name: str
    message_type: Any
    is_list: bool
    # Zero unless it is a list of numbers, which may come packed.
    packed_type: int


class _NearALimit(Exception):
    pass


def check_size(descriptor: Any, data: bytes) -> None:
    """Raises Invalid past a limit, and DecodeError if the bytes are no message."""
    if len(data) <= _HARMLESS_BYTES:
        return
    try:
        try:
            _Count(data, sampling=True).message(descriptor, 0, len(data), "", 1)
        except _NearALimit:
            _Count(data, sampling=False).message(descriptor, 0, len(data), "", 1)
    except IndexError:
        raise DecodeError("a field is cut short") from None


@cache
def _costly_fields(descriptor: Any) -> dict[int, _Costly]:
    return {
        each.number: _Costly(
            each.name,
            each.message_type,
            each.is_repeated,
            0 if each.type in _UNPACKABLE else each.type,
        )
        for each in descriptor.fields
        if each.is_repeated or each.message_type
    }


@dataclass
class _Count:
    data: bytes
    sampling: bool
    items: float = 0
    fields: float = 0
    _depth: int = field(default=0, init=False)

    def message(self, descriptor: Any, at: int, end: int, path: str, weight: float) -> None:
        """`weight` is how many messages like this one it stands for."""
        data, costly_fields = self.data, _costly_fields(descriptor)
        share = _NEAR_A_LIMIT if self.sampling else 1
        most_fields, most_items = share * MAX_REQUEST_FIELDS, share * MAX_REQUEST_ITEMS
        lengths: dict[int, int] = {}
        while at < end:
            tag, at = (data[at], at + 1) if data[at] < 0x80 else _varint(data, at)
            wire_type, start = tag & 7, at
            if wire_type == _DELIMITED:
                size, start = (data[at], at + 1) if data[at] < 0x80 else _varint(data, at)
                at = start + size
            else:
                at = _after_value(data, at, wire_type)
            if at > end:
                raise DecodeError("a field runs past its message")
            self.fields += weight
            if self.fields > most_fields:
                raise self._too_many(path, MAX_REQUEST_FIELDS, "fields")
            if not (costly := costly_fields.get(tag >> 3)):
                continue
            is_packed = wire_type == _DELIMITED and costly.packed_type
            count = _packed_count(data, start, at, costly) if is_packed else 1
            length = lengths[tag >> 3] = lengths.get(tag >> 3, 0) + count
            if costly.is_list and length > MAX_BATCH_ROWS:
                raise self._too_long(path + costly.name)
            self.items += weight * count
            if self.items > most_items:
                raise self._too_many(path + costly.name, MAX_REQUEST_ITEMS, "rows and list items")
            if costly.message_type and wire_type == _DELIMITED and at > start:
                chance = (at - start) / _SAMPLE_BYTES if self.sampling else 1
                if chance >= 1 or random() < chance:
                    place = f"[{length - 1}]" if costly.is_list else ""
                    inner = f"{path}{costly.name}{place}."
                    self._descend(costly.message_type, start, at, inner, weight / min(chance, 1))

    def _descend(self, descriptor: Any, start: int, end: int, path: str, weight: float) -> None:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise DecodeError("messages are nested too deeply")
        self.message(descriptor, start, end, path, weight)
        self._depth -= 1

    def _too_long(self, path: str) -> Invalid:
        problem = f"has more than {MAX_BATCH_ROWS:,} items, which is the most in any list: split it"
        return Invalid(path, problem, limit=MAX_BATCH_ROWS)

    def _too_many(self, path: str, limit: int, what: str) -> Exception:
        if self.sampling:
            return _NearALimit()
        problem = f"takes the request past its limit of {limit:,} {what} in all: split it"
        return Invalid(path.rstrip(".") or "request", problem, limit=limit)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte = data[at]
        value, at = value | (byte & 0x7F) << shift, at + 1
        if byte < 0x80:
            return value, at
    raise DecodeError("a number is too long")


def _after_value(data: bytes, at: int, wire_type: int) -> int:
    """A group's start and end have no value, so what is between them counts as fields."""
    if wire_type == _VARINT:
        return at + 1 if data[at] < 0x80 else _varint(data, at)[1]
    return at + {_FIXED64: 8, _FIXED32: 4}.get(wire_type, 0)


def _packed_count(data: bytes, start: int, end: int, costly: _Costly) -> int:
    """Only as far as it takes to pass the limit of a list."""
    if width := _PACKED_WIDTHS.get(costly.packed_type):
        return (end - start) // width
    end = min(end, start + 10 * (MAX_BATCH_ROWS + 1))
    return len(data[start:end].translate(None, _CONTINUING_BYTES))
