"""What --help prints. Typer's own page shows Python's types, and breaks an example across lines."""

import inspect
import shutil
from collections import defaultdict
from collections.abc import Iterator
from enum import Enum
from functools import partial
from typing import Any

import typer

EXAMPLE = "Example: "

_WIDEST, _WIDEST_NAME = 100, 30
# What stands for an option's value, by Typer's name for its type, unless it has a metavar.
_PLACEHOLDERS = {"int": "N", "float": "NUMBER", "path": "PATH", "file": "FILE", "dir": "FOLDER"}


def use_plain_help(command: Any) -> None:
    """For a command, or for a group and all that is in it."""
    command.format_help = partial(print_help, command)
    for each in getattr(command, "commands", {}).values():
        use_plain_help(each)


def paragraphs(command: Any) -> list[str]:
    """Each as one line, unless it starts with Click's mark for keeping its lines."""
    found = inspect.cleandoc(command.help or "").split("\n\n")
    return [each if each.startswith("\b") else " ".join(each.split()) for each in found]


def print_help(command: Any, context: Any, formatter: Any) -> None:
    formatter.width = min(shutil.get_terminal_size().columns - 1, _WIDEST)
    parameters = [each for each in command.get_params(context) if not each.hidden]
    formatter.write_usage(context.command_path, " ".join(_usage(command, parameters)))
    for paragraph in paragraphs(command):
        formatter.write_paragraph()
        if paragraph.startswith(EXAMPLE):
            formatter.write(f"{EXAMPLE.strip()}\n  {paragraph.removeprefix(EXAMPLE)}\n")
        else:
            formatter.write_text(paragraph)

    sections: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for name in command.list_commands(context) if hasattr(command, "commands") else ():
        if not (member := command.get_command(context, name)).hidden:
            sections[_title(member, "Commands")].append((name, paragraphs(member)[0]))
    for each in sorted(parameters, key=_is_option):
        title = _title(each, "Options" if _is_option(each) else "Arguments")
        sections[title].append((_name(each, context), " ".join(_description(each))))
    for title, rows in sections.items():
        with formatter.section(typer.style(title, bold=True)):
            formatter.write_dl(rows, col_max=_WIDEST_NAME)
    # Typer expects the page to be printed here, and would report what is left as an error.
    typer.echo(formatter.getvalue(), nl=False)
    formatter.buffer.clear()


def _is_option(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "option")


def _title(item: Any, otherwise: str) -> str:
    return item.rich_help_panel if isinstance(item.rich_help_panel, str) else otherwise


def _usage(command: Any, parameters: list[Any]) -> Iterator[str]:
    for each in parameters:
        if not _is_option(each):
            yield _argument_name(each) if each.required else f"[{_argument_name(each)}]"
    yield "COMMAND ..." if hasattr(command, "commands") else "[OPTIONS]"


def _argument_name(argument: Any) -> str:
    return str(argument.metavar or argument.name.upper()).strip("[]")


def _name(parameter: Any, context: Any) -> str:
    if not _is_option(parameter):
        return _argument_name(parameter)
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return flags
    kind = parameter.display_type(context).strip("<>").removesuffix(" range")
    placeholder = kind if "|" in kind else _PLACEHOLDERS.get(kind.lower(), "TEXT")
    return f"{flags} {parameter.metavar or placeholder}"


def _description(parameter: Any) -> Iterator[str]:
    yield (help := parameter.help or "")
    if parameter.type_descriptor.is_choice and (parameter.metavar or not _is_option(parameter)):
        choices = [_shown(each) for each in parameter.type_descriptor.choices]
        # An option with a parser of its own lists the words that it takes, and those are not these.
        if "One of " not in help and not all(each in help for each in choices):
            yield f"One of {', '.join(choices)}."
    if parameter.min is not None and parameter.max is not None:
        yield f"From {parameter.min:,} to {parameter.max:,}."
    if parameter.required and _is_option(parameter):
        yield "Required."
    default = parameter.default
    if isinstance(parameter.show_default, str):
        yield f"Default: {parameter.show_default}."
    elif parameter.show_default and default not in (None, "") and not isinstance(default, bool):
        yield f"Default: {_shown(default)}."
    if parameter.envvar and parameter.show_envvar:
        yield f"Variable: {parameter.envvar}."


def _shown(value: object) -> str:
    if isinstance(value, Enum):
        return value.value if isinstance(value.value, str) else value.name.lower()
    return f"{value:g}" if isinstance(value, float) else str(value)
