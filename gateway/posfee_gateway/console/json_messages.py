"""Protobuf messages as JSON, read more strictly than protobuf's own parser reads them."""

import json
from decimal import Decimal
from typing import Any, TypeVar

from google.protobuf import json_format
from google.protobuf.message import Message

from posfee_gateway.client import InvalidArgument

_M = TypeVar("_M", bound=Message)
_MAX_PROBLEM_CHARACTERS = 1_000
# No integer field has more.
_MAX_DIGITS = 20


def parse_message(text: bytes | str, kind: type[_M]) -> _M:
    """An unknown field is an error, so a misspelt `validate_only` never runs a write."""
    try:
        fields = json.loads(text or "{}", object_pairs_hook=_once_each, parse_float=_exact)
        if not isinstance(fields, dict):
            raise ValueError("it must be one JSON object")
        # Protobuf reads null as false, which would run what a script meant to preview.
        if any(fields.get(name, False) is None for name in ("validate_only", "validateOnly")):
            raise ValueError("validate_only must be true or false")
        return json_format.ParseDict(fields, kind())
    except (ValueError, ArithmeticError, RecursionError, json_format.ParseError) as error:
        problem = " ".join(str(error)[:_MAX_PROBLEM_CHARACTERS].split())
        message = f"the body is not a {kind.DESCRIPTOR.name}: {problem}"
        raise InvalidArgument(message, "INVALID_JSON") from None


def message_object(message: Message) -> dict[str, Any]:
    """With the names of the .proto files, and with fields that are zero or empty."""
    return json_format.MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )


def json_line(value: object) -> bytes:
    # ASCII only, since some readers take U+2028 in an ID for the end of a line.
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def _once_each(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Protobuf would take the last of `validate_only` and `validateOnly`."""
    seen = set()
    for name, _ in pairs:
        if (spelling := name.replace("_", "").lower()) in seen:
            raise ValueError(f"the field {name} is given twice")
        seen.add(spelling)
    return dict(pairs)


def _exact(text: str) -> int:
    """As a float, 9007199254740993.0 would become another number of contracts."""
    number = Decimal(text)
    if number.adjusted() >= _MAX_DIGITS or number != number.to_integral_value():
        raise ValueError(f"write the number {text} as a string, in quotes")
    return int(number)
