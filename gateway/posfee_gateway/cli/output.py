"""Everything that the CLI prints. Users' text reaches the terminal as text and nothing else."""

import json
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from enum import Enum

import typer
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message
from rich.cells import cell_len

from posfee_gateway.client.model import Model

# Controls, format characters (bidi among them), surrogates and line separators.
_UNSAFE_CATEGORIES = frozenset(("Cc", "Cf", "Cs", "Zl", "Zp"))
_GAP = "  "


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


def _jsonable(value: object) -> object:
    if isinstance(value, Model):
        value = value.to_message()
    if isinstance(value, Message):
        return MessageToDict(
            value, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
        )
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value.isoformat() if isinstance(value, datetime) else str(value)


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], *, err: bool = False
) -> None:
    """Columns of int or Decimal are set right. No cell is ever cut or wrapped.

    A table too wide for the terminal is printed in parts, each led by the first column. In a pipe
    each row stays on one line.
    """
    values = list(rows)
    lines = [[printable(each) for each in headers], *([cell(v) for v in row] for row in values)]
    columns = range(len(headers))
    widths = [max(cell_len(line[column]) for line in lines) for column in columns]
    numeric = [any(type(row[column]) in (int, Decimal) for row in values) for column in columns]
    for number, part in enumerate(_parts(widths, _width(err))):
        if number:
            say(err=err)
        for row, line in enumerate(lines):
            cells = (_padded(line[column], widths[column], numeric[column]) for column in part)
            say(_GAP.join(cells).rstrip(), err=err, bold=not row)


def print_fields(fields: Iterable[tuple[str, object]], *, err: bool = False) -> None:
    """One name and value a line."""
    pairs = list(fields)
    width = max((cell_len(name) for name, _ in pairs), default=0)
    for name, value in pairs:
        say(f"{_padded(name, width, False)}{_GAP}{cell(value)}", err=err)


def _parts(widths: list[int], available: int) -> list[list[int]]:
    parts = [[0]]
    for column in range(1, len(widths)):
        needed = sum(widths[each] + len(_GAP) for each in parts[-1]) + widths[column]
        if needed > available and len(parts[-1]) > 1:
            parts.append([0])
        parts[-1].append(column)
    return parts


def _padded(text: str, width: int, right: bool) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if right else text + padding


def _width(err: bool) -> int:
    stream = sys.stderr if err else sys.stdout
    return shutil.get_terminal_size().columns if stream.isatty() else sys.maxsize
