"""How a command fails: one line on stderr, and an exit status that says what kind of failure."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

from posfee_engine.ledger.errors import PosfeeError
from posfee_gateway.cli.interrupts import INTERRUPTED
from posfee_gateway.cli.output import printable, say
from posfee_gateway.client import ClientError
from posfee_gateway.client.errors import UNREACHABLE, doubt_advice
from posfee_gateway.files.imports.problems import BadFile

FAILED, IN_DOUBT, BROKEN_PIPE = 1, 3, 141
# How the client names a setting of its own: in backticks, or before a colon at the start.
_SETTING = "(target|token|timeout|retry_for|tls(?:_ca|_cert|_key)?)"
_SETTING_NAMED = re.compile(f"`{_SETTING}`|^{_SETTING}(?=: )")


def fail(message: str, status: int = FAILED) -> NoReturn:
    say(f"error: {message}", err=True)
    raise typer.Exit(status)


@contextmanager
def reporting_errors() -> Iterator[None]:
    try:
        yield
    except ClientError as error:
        message = f"{_naming_flags(error)} ({error.reason})"
        if error.in_doubt:
            advice = f"; {doubt_advice(error.write_id)}" if error.write_id else ""
            fail(message + advice, IN_DOUBT)
        fail(message)
    except PosfeeError as error:
        if isinstance(error, BadFile) and len(error.problems) > 1:
            for problem in error.problems:
                say(str(problem), err=True)
        fail(f"{error} ({error.reason})")
    except typer.TyperException as error:
        # A group called with no command has printed its help, and has no message.
        if message := error.format_message().removeprefix("Invalid value: ").rstrip("."):
            context = getattr(error, "ctx", None)
            hint = f" (see {context.command_path} --help)" if context else ""
            fail(message + hint, error.exit_code)
        raise typer.Exit(error.exit_code) from None
    except KeyboardInterrupt as interrupt:
        for note in getattr(interrupt, "__notes__", ()):
            say(f"interrupted: {note}", err=True)
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        # Python flushes stdout once more as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit(BROKEN_PIPE) from None
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _naming_flags(error: ClientError) -> str:
    if error.reason == "TOKEN_MISSING":
        return "this gateway needs a token: give --token-file FILE, or set POSFEE_TOKEN"
    if error.reason != UNREACHABLE and not re.fullmatch(_SETTING, error.field):
        return str(error)
    return _SETTING_NAMED.sub(lambda name: "--" + name[0].strip("`").replace("_", "-"), str(error))


def confirm(question: str, *, yes: bool) -> None:
    """Return only if the user agrees, or has agreed beforehand with --yes."""
    if yes:
        return
    typer.echo(f"{printable(question)} [y/N] ", nl=False, err=True)
    try:
        answer = sys.stdin.readline() if sys.stdin else ""
    except (OSError, UnicodeError):
        answer = ""
    if not (answer.endswith("\n") and sys.stdin.isatty()):
        say(err=True)
    if not answer:
        fail("nobody answered, so nothing was changed; pass --yes to go ahead without asking")
    if answer.strip().lower() not in ("y", "yes"):
        fail("cancelled; nothing was changed")
