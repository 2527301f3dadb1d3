"""Kinds of arguments and options that several commands take."""

import csv
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any, TypeVar

from typer import Argument, BadParameter, Option

from posfee_gateway.cli.numbers import parse_number, parse_rate
from posfee_gateway.cli.output import cell

_T = TypeVar("_T")
_E = TypeVar("_E", bound=StrEnum)

# The metavar by which `client_command` knows an account's ID.
ACCOUNT = "ACCOUNT"

AccountId = Annotated[str, Argument(metavar=ACCOUNT, help="The account's ID.")]
AssetId = Annotated[str, Argument(metavar="ASSET", help="The asset's ID.")]
InstrumentId = Annotated[str, Argument(metavar="INSTRUMENT", help="The instrument's ID.")]


def account(help: str, *names: str) -> Any:
    return Option(*names, metavar=ACCOUNT, help=help)


def number(help: str, *names: str) -> Any:
    return Option(*names, parser=parse_number, metavar="NUMBER", help=help)


def rate(help: str, *names: str) -> Any:
    return Option(*names, parser=parse_rate, metavar="RATE", help=help)


def amount_argument(help: str) -> Any:
    return Argument(parser=parse_number, metavar="AMOUNT", help=help)


def choice(kind: type[_E], help: str) -> Any:
    names = list(_members(kind))
    return Option(
        parser=member_parser(kind),
        autocompletion=lambda: names,
        metavar="NAME",
        help=f"{help} One of {', '.join(names)}.",
    )


def member_parser(kind: type[_E]) -> Callable[[str], _E]:
    members = _members(kind)

    def member(text: str) -> _E:
        if found := members.get(text.strip().lower().replace("_", "-")):
            return found
        raise BadParameter(f"{text!r} is not one of {', '.join(members)}")

    return member


def _members(kind: type[_E]) -> dict[str, _E]:
    return {cell(member): member for member in kind if member.name != "UNSPECIFIED"}


def pair(text: str, parse: Callable[[str], _T], form: str) -> tuple[str, _T]:
    """ID=VALUE, where the ID may itself hold an equals sign."""
    name, _, value = text.rpartition("=")
    if not name:
        raise BadParameter(f"{text!r} is not of the form {form}")
    return name, parse(value)


def row(text: str, **parsers: Callable[[str], object]) -> dict[str, Any]:
    """Values between commas, quoted as in CSV, by the names of their parsers."""
    try:
        values = next(csv.reader([text], strict=True))
    except csv.Error:
        values = []
    if len(values) != len(parsers):
        raise BadParameter(f"{text!r} is not of the form {','.join(parsers).upper()}")
    return {
        name: parse(value) for (name, parse), value in zip(parsers.items(), values, strict=True)
    }
