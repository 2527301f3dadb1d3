"""The base of the client's models, and the one conversion between them and protobuf messages."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from types import UnionType
from typing import Any, Self, TypeAlias, TypeVar, get_args, get_origin, get_type_hints

from google.protobuf import descriptor_pool
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass
from msgspec import Struct
from msgspec.structs import asdict, astuple

from posfee_gateway.client.errors import invalid

# What a method takes for an amount, a price or a rate. Never a float.
Number: TypeAlias = Decimal | int | str

_M = TypeVar("_M", bound=Message)
_Reader: TypeAlias = Callable[[Any], Any]

# Past this, writing a number out in full could take megabytes. The gateway refuses it anyway.
_MAX_EXPONENT = 100


class Model(Struct, frozen=True, kw_only=True):
    """A message of the API by the same name, with Decimal for its numbers and None for unset."""

    @classmethod
    def from_message(cls, message: Message, **added: object) -> Self:
        return cls(**{name: read(message) for name, read in _readers(cls)}, **added)

    def to_message(self) -> Message:
        return build(GetMessageClass(_descriptor_of(type(self))), **_fields_of(self))


def build(kind: type[_M], /, **fields: object) -> _M:
    """A message from Python values. None leaves a field unset; a wrong type names its field."""
    message = kind()
    _fill(message, fields, "")
    return message


def message_of(kind: type[_M], value: object, path: str) -> _M:
    """One model as its message. An error's field starts with `path`."""
    message = kind()
    _fill_part(message, value, path)
    return message


def _descriptor_of(model: type[Model]) -> Any:
    pool: Any = descriptor_pool.Default()
    return pool.FindMessageTypeByName(f"posfee.v1.{model.__name__}")


def _fields_of(model: Model) -> dict[str, object]:
    known = _descriptor_of(type(model)).fields_by_name
    return {name: value for name, value in asdict(model).items() if name in known}


def _fill(message: Any, fields: Mapping[str, object], prefix: str) -> None:
    for name, value in fields.items():
        field, path = message.DESCRIPTOR.fields_by_name.get(name), f"{prefix}{name}"
        if field is None:
            raise invalid(path, f"is not a field of {message.DESCRIPTOR.name}")
        if value is None:
            continue
        if field.containing_oneof and (rival := message.WhichOneof(field.containing_oneof.name)):
            raise invalid(path, f"cannot be given with {rival}")
        if field.is_repeated:
            _fill_rows(getattr(message, name), field, value, path)
        elif field.message_type:
            _fill_part(getattr(message, name), value, path)
        else:
            _set(functools.partial(setattr, message, name), field, value, path)


def _fill_rows(rows: Any, field: Any, values: object, path: str) -> None:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise invalid(path, f"must be a list, not {type(values).__name__}")
    for index, value in enumerate(values):
        if field.message_type:
            _fill_part(rows.add(), value, f"{path}[{index}]")
        else:
            _set(rows.append, field, value, f"{path}[{index}]")


def _fill_part(part: Any, value: object, path: str) -> None:
    expected = part.DESCRIPTOR.name
    part.SetInParent()
    if isinstance(value, Model) and type(value).__name__ == expected:
        if not _fill_plainly(part, value):
            _fill(part, _fields_of(value), f"{path}.")
    elif isinstance(value, Mapping):
        _fill(part, value, f"{path}.")
    elif isinstance(value, type(part)):
        part.CopyFrom(value)
    elif isinstance(value, datetime) and expected == "Timestamp":
        part.FromDatetime(value)
    elif isinstance(value, timedelta) and expected == "Duration":
        part.FromTimedelta(value)
    else:
        raise invalid(path, f"must be {expected}, not {type(value).__name__}")


def _fill_plainly(part: Any, model: Model) -> bool:
    """A quick way for a row of scalars with the usual types. False leaves it to `_fill`."""
    try:
        for (name, usual), value in zip(_usual_types(type(model)), astuple(model), strict=True):
            if type(value) is usual:
                setattr(part, name, _digits(value, name) if usual is Decimal else value)
            elif not (value is None or (usual is Sequence and value == ())):
                return False
    except (ValueError, TypeError, OverflowError):
        return False
    return True


@functools.cache
def _usual_types(model: type[Model]) -> list[tuple[str, object]]:
    """Each field with the type that can be set as it is, Sequence for a list, or None."""
    fields, hints = _descriptor_of(model).fields_by_name, get_type_hints(model)
    usual: list[tuple[str, object]] = []
    for name in model.__struct_fields__:
        field, hint = fields.get(name), hints[name]
        kind = get_args(hint)[0] if get_origin(hint) is UnionType else hint
        if field is not None and field.is_repeated:
            usual.append((name, Sequence))
        elif field is None or field.message_type or field.containing_oneof:
            usual.append((name, None))
        else:
            usual.append((name, kind if issubclass(kind, _accepted(field)[1]) else None))
    return usual


def _set(store: Callable[[object], None], field: Any, value: object, path: str) -> None:
    expected, allowed = _accepted(field)
    # A bool is an int to Python, and True is no amount.
    if not isinstance(value, allowed) or isinstance(value, bool) != (allowed == (bool,)):
        raise invalid(path, f"must be {expected}, not {type(value).__name__}")
    if field.type == FieldDescriptor.TYPE_STRING and isinstance(value, Decimal | int):
        value = _digits(Decimal(value), path)
    try:
        store(value)
    except (ValueError, TypeError, OverflowError):
        problem = "is not valid Unicode" if allowed[0] is not int else "is out of range"
        raise invalid(path, f"is not {expected}" if field.enum_type else problem) from None


@functools.cache
def _accepted(field: Any) -> tuple[str, tuple[type, ...]]:
    if field.enum_type:
        return f"a member of {field.enum_type.name}", (str,)
    match field.type:
        case FieldDescriptor.TYPE_STRING if field.name.rpartition("_")[2] == "id":
            return "a str", (str,)
        case FieldDescriptor.TYPE_STRING:
            return "a Decimal, an int or a str", (Decimal, int, str)
        case FieldDescriptor.TYPE_BOOL:
            return "a bool", (bool,)
        case FieldDescriptor.TYPE_BYTES:
            return "bytes", (bytes,)
        case FieldDescriptor.TYPE_DOUBLE:
            return "a float", (int, float)
    return "an int", (int,)


def _digits(number: Decimal, path: str) -> str:
    """Formatting takes no part in the decimal context, so no digit is lost."""
    if number.is_finite() and "E" not in (text := str(number).upper()):
        return text
    exponent = number.as_tuple().exponent
    if not isinstance(exponent, int):
        raise invalid(path, f"{number} is not a finite number")
    return f"{number:f}" if abs(exponent) <= _MAX_EXPONENT else str(number)


@functools.cache
def _readers(model: type[Model]) -> list[tuple[str, _Reader]]:
    descriptor, hints = _descriptor_of(model), get_type_hints(model)
    readers = [
        (name, _field_reader(descriptor.fields_by_name[name], hint))
        for name, hint in hints.items()
        if name in descriptor.fields_by_name
    ]
    if "kind" in descriptor.oneofs_by_name:
        readers.append(("kind", lambda message: message.WhichOneof("kind") or ""))
    return readers


def _field_reader(field: Any, hint: Any) -> _Reader:
    name, container = field.name, get_origin(hint)
    convert = _converter(field, get_args(hint)[0] if container else hint)
    if container is Sequence:
        return lambda message: tuple(map(convert, getattr(message, name)))
    if container is UnionType and field.has_presence:
        return lambda message: convert(getattr(message, name)) if message.HasField(name) else None
    return lambda message: convert(getattr(message, name))


def _converter(field: Any, kind: type) -> _Reader:
    if issubclass(kind, Model):
        return kind.from_message
    if issubclass(kind, StrEnum):
        # A value that a later release adds reads as UNSPECIFIED.
        members = {each.number: kind(each.name) for each in field.enum_type.values}
        return lambda number: members.get(number, members[0])
    if kind is datetime:
        return lambda time: time.ToDatetime(UTC)
    if kind is timedelta:
        return lambda duration: duration.ToTimedelta()
    if kind is Decimal:
        return lambda text: Decimal(text) if text else None
    return (lambda value: int(value or 0)) if kind is int else kind
