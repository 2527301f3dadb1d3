"""A report as CSV on stdout, written as an export is."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from enum import Enum
from typing import Annotated

from typer import Option

from posfee_gateway.cli.output import printable
from posfee_gateway.files.exports import sheets

Csv = Annotated[bool, Option("--csv", help="Print CSV and no tables.")]


def print_csv(schema: sheets.Schema, rows: Iterable[Mapping[str, object]]) -> None:
    texts = ({name: _text(row[name]) for name in schema} for row in rows)
    sheets.write(sheets.STANDARD_OUTPUT, sheets.Format.CSV, schema, lambda: texts, printable)


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case Decimal():
            return f"{value:f}"
        case datetime():
            return f"{value:%Y-%m-%dT%H:%M:%S.%fZ}"
        case Enum():
            return "" if value.name == "UNSPECIFIED" else value.name
    return str(value)
