"""Registers: the ledger's small state, as named maps from a key to a frozen value.

Instruments, cumulative rates and each scheme's settings live in registers. An entry carries the
new values as JSON, so the ledger and the store handle a new scheme's state without knowing it.
Stored values must keep opening: a new field needs a default.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic, TypeAlias, TypeVar

import msgspec

from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.limits import RATE_PLACES

T = TypeVar("T")

# Register name -> key -> the new value as JSON. JSON's null removes the key.
Changes: TypeAlias = dict[str, dict[str, msgspec.Raw]]
REMOVED = msgspec.Raw(b"null")


def _encode_fraction(value: object) -> str:
    if not isinstance(value, Fraction):
        raise NotImplementedError(type(value))
    return str(value) if 10**RATE_PLACES % value.denominator else format_decimal(value)


def _decode_fraction(kind: type, text: Any) -> Fraction:
    if kind is not Fraction:
        raise NotImplementedError(kind)
    return Fraction(text)


to_json = msgspec.json.Encoder(enc_hook=_encode_fraction).encode


def from_json(data: bytes | msgspec.Raw, kind: type[T]) -> T:
    return msgspec.json.decode(data, type=kind, dec_hook=_decode_fraction)


def key_of(*ids: str) -> str:
    """One key from several IDs. No ID holds a tab, so two keys never collide."""
    return "\t".join(ids)


@dataclass(frozen=True, eq=False)
class Register(Generic[T]):
    name: str
    value_type: type[T]


class Registers:
    """The values of every register, decoded when first read."""

    def __init__(self) -> None:
        self.stored: Changes = {}
        # Each with the JSON that it came from: a decision may fill this while the ledger moves.
        self._decoded: dict[tuple[str, str], tuple[msgspec.Raw, Any]] = {}

    def get(self, register: Register[T], key: str) -> T | None:
        values = self.stored.get(register.name)
        if not values or (stored := values.get(key)) is None:
            return None
        known = self._decoded.get((register.name, key))
        if known is None or known[0] is not stored:
            known = stored, from_json(stored, register.value_type)
            self._decoded[register.name, key] = known
        value: T = known[1]
        return value

    def keys(self, register: Register[T]) -> Iterator[str]:
        return iter(self.stored.get(register.name, ()))

    def apply(self, changes: Changes) -> None:
        for name, new_values in changes.items():
            values = self.stored.setdefault(name, {})
            for key, value in new_values.items():
                self._decoded.pop((name, key), None)
                if value == REMOVED:
                    values.pop(key, None)
                else:
                    # A decoded Raw is a view that would keep its whole entry alive.
                    values[key] = value.copy()
