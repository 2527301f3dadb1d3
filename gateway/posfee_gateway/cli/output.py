"""Everything that the CLI prints. Users' text reaches the terminal as text and nothing else."""

import json
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from enum import Enum
from typing import Any

import typer
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message
from msgspec.structs import asdict
from rich.cells import cell_len

from posfee_gateway.client.model import Model

# Controls, format characters (bidi among them), surrogates and line separators.
_UNSAFE_CATEGORIES = frozenset(("Cc", "Cf", "Cs", "Zl", "Zp"))
_GAP = "  "


class Figure(str):
    """Text that a table sets right, like a number."""


_NUMBERS = (int, Decimal, Figure)


def printable(text: str) -> str:
    """The text with each character that could steer a terminal written as its escape."""
    if text.isprintable():
        return text
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each) in _UNSAFE_CATEGORIES else each
        for each in text
    )


def cell(value: object) -> str:
    """A value for people: every digit of a number, a time in UTC, and "-" for nothing."""
    match value:
        case None | "":
            return "-"
        case bool():
            return "yes" if value else "no"
        case Decimal():
            return f"{value:f}"
        case datetime():
            return f"{value:%Y-%m-%dT%H:%M:%SZ}"
        case Enum():
            return "-" if value.name == "UNSPECIFIED" else value.name.lower().replace("_", "-")
    return printable(str(value))


def say(text: str = "", *, err: bool = False, bold: bool = False) -> None:
    """Print one line. There is no markup."""
    line = printable(text)
    typer.echo(typer.style(line, bold=True) if bold else line, err=err)


def say_wrapped(text: str, *, err: bool = False) -> None:
    """Print prose, broken only at spaces."""
    width = min(_width(err), 80)
    for line in textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False):
        say(line, err=err)


def print_json(value: object) -> None:
    """Print one line of JSON. A message is written in protobuf's mapping, with its field names."""
    typer.echo(json_line(value))


def json_line(value: object) -> str:
    # ASCII only, so that no control or bidi character is left bare.
    return json.dumps(value, default=_jsonable, separators=(",", ":"))


def json_fields(value: Model | Message) -> dict[str, Any]:
    message = value.to_message() if isinstance(value, Model) else value
    return MessageToDict(
        message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
    )


def _jsonable(value: object) -> object:
    if isinstance(value, Model | Message):
        return json_fields(value)
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value.isoformat() if isinstance(value, datetime) else str(value)


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], *, keys: int = 1, err: bool = False
) -> None:
    """Columns of numbers are set right. No cell is ever cut or wrapped.

    A table too wide for the terminal is printed in parts, each led by the first `keys` columns.
    If even that is too wide, each row becomes a list of names and values. In a pipe each row stays
    on one line.
    """
    values = list(rows)
    lines = [[printable(each) for each in headers], *([cell(v) for v in row] for row in values)]
    columns = range(len(headers))
    widths = [max(cell_len(line[column]) for line in lines) for column in columns]
    numeric = [any(type(row[column]) in _NUMBERS for row in values) for column in columns]
    available = _width(err)
    parts = _parts(widths, keys, available)
    if any(_span(widths, part) > available for part in parts):
        for number, line in enumerate(lines[1:]):
            if number:
                say(err=err)
            print_fields(zip(lines[0], line, strict=True), err=err)
        return
    for number, part in enumerate(parts):
        if number:
            say(err=err)
        for row, line in enumerate(lines):
            cells = (padded(line[column], widths[column], numeric[column]) for column in part)
            say(_GAP.join(cells).rstrip(), err=err, bold=not row)


def print_fields(fields: Iterable[tuple[str, object]], *, err: bool = False) -> None:
    """One name and value a line. A value that would not fit there gets the next line to itself."""
    pairs = list(fields)
    width = max((cell_len(name) for name, _ in pairs), default=0)
    for name, value in pairs:
        line = f"{padded(name, width)}{_GAP}{cell(value)}"
        for each in [line] if cell_len(line) <= _width(err) else [name, cell(value)]:
            say(each, err=err)


def print_model(model: Model, *, without: str = "") -> None:
    """Each field by its name, and then a table for each list."""
    values = {name: value for name, value in asdict(model).items() if name != without}
    fields = list(_flattened(values, nested=len(values) > 1))
    print_fields(pair for pair in fields if not isinstance(pair[1], tuple))
    for _, rows in fields:
        if isinstance(rows, tuple) and rows:
            flat = [dict(_flattened(asdict(row), nested=False)) for row in rows]
            say()
            print_table(list(flat[0]), [list(row.values()) for row in flat])


def _flattened(
    values: dict[str, Any], prefix: str = "", *, nested: bool
) -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        label = prefix + name.removesuffix("_id").replace("_", " ")
        if isinstance(value, Model):
            yield from _flattened(asdict(value), f"{label} " if nested else "", nested=nested)
        else:
            yield label, value


def print_words(
    words: Iterable[str], *, lead: str = "", indent: int = 0, err: bool = False
) -> None:
    """Print one line, which on a terminal goes on to further lines between words, never in one."""
    line, width = printable(lead), _width(err)
    for word in map(printable, words):
        if line and cell_len(line) + 1 + cell_len(word) > width:
            say(line.rstrip(), err=err)
            line = " " * indent + word
        else:
            line = f"{line} {word}" if line else word
    say(line.rstrip(), err=err)


def _parts(widths: list[int], keys: int, available: int) -> list[list[int]]:
    parts = [list(range(keys))]
    for column in range(keys, len(widths)):
        if _span(widths, [*parts[-1], column]) > available and len(parts[-1]) > keys:
            parts.append(list(range(keys)))
        parts[-1].append(column)
    return parts


def _span(widths: list[int], columns: list[int]) -> int:
    return sum(widths[each] for each in columns) + len(_GAP) * (len(columns) - 1)


def padded(text: str, width: int, right: bool = False) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if right else text + padding


def _width(err: bool) -> int:
    stream = sys.stderr if err else sys.stdout
    return shutil.get_terminal_size().columns if stream.isatty() else sys.maxsize
