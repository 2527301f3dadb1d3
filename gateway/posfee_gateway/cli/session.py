"""The options that every client command shares, declared once."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Concatenate, cast, get_args

from typer import Option

from posfee_gateway.cli.arguments import ACCOUNT
from posfee_gateway.cli.failures import fail, reporting_errors
from posfee_gateway.cli.output import print_json, print_model
from posfee_gateway.cli.settings import setting
from posfee_gateway.client import Client
from posfee_gateway.client.connection import DEFAULT_TARGET, DEFAULT_TIMEOUT
from posfee_gateway.client.model import Model
from posfee_gateway.client.spellings import AccountSpellings

_CONNECTION = "Connection"
Json = Annotated[
    bool,
    Option("--json", envvar="POSFEE_JSON", show_envvar=False, help="Print JSON and no tables."),
]
Yes = Annotated[bool, Option("--yes", "-y", help="Do not ask first.")]
DryRun = Annotated[bool, Option("--dry-run", help="Check it and change nothing.")]


@dataclass(frozen=True)
class Session:
    client: Client
    json: bool

    def show(self, response: Model) -> None:
        """Print a response as JSON, or as names and values."""
        (print_json if self.json else print_model)(response)

    def account(self, typed: str) -> str:
        """The ID of the account that the user means, however its accents were typed."""
        return AccountSpellings(self.client).resolve(typed)


def _open_session(
    json: Json = False,
    target: Annotated[
        str, setting("target", "HOST:PORT", _CONNECTION, "The gateway's address.")
    ] = DEFAULT_TARGET,
    token: Annotated[
        str | None, setting("token", "TOKEN", _CONNECTION, "The token that says who you are.")
    ] = None,
    token_file: Annotated[
        Path | None, setting("token_file", "FILE", _CONNECTION, "A file that holds the token.")
    ] = None,
    tls: Annotated[
        bool, setting("tls", None, _CONNECTION, "Use TLS, and trust the public authorities.")
    ] = False,
    tls_ca: Annotated[
        Path | None,
        setting(
            "tls_ca",
            "FILE",
            _CONNECTION,
            "Use TLS, and trust the authority whose certificate this is.",
        ),
    ] = None,
    tls_cert: Annotated[
        Path | None, setting("tls_cert", "FILE", _CONNECTION, "This client's certificate.")
    ] = None,
    tls_key: Annotated[
        Path | None, setting("tls_key", "FILE", _CONNECTION, "Its private key.")
    ] = None,
    timeout: Annotated[
        float, setting("timeout", "SECONDS", _CONNECTION, "How long to wait for an answer.")
    ] = DEFAULT_TIMEOUT,
    retry_for: Annotated[
        float,
        setting("retry_for", "SECONDS", _CONNECTION, "How long to go on trying after a failure."),
    ] = 3,
) -> Session:
    if token and token_file:
        fail("give --token or --token-file (POSFEE_TOKEN or POSFEE_TOKEN_FILE), not both")
    if token_file and not (token := token_file.read_text("utf-8-sig", "replace").strip()):
        fail(f"{token_file} holds no token")
    client = Client(
        target,
        token=token,
        tls=tls,
        tls_ca=tls_ca,
        tls_cert=tls_cert,
        tls_key=tls_key,
        timeout=timeout,
        retry_for=retry_for,
    )
    return Session(client, json)


def client_command(command: Callable[Concatenate[Session, ...], None]) -> Callable[..., None]:
    """Give a command the shared options, and pass it a Session in their place.

    Each argument or option whose metavar is ACCOUNT goes through `Session.account` first.
    """
    shared = list(inspect.signature(_open_session).parameters.values())
    _, *own = inspect.signature(command, eval_str=True).parameters.values()
    accounts = [each.name for each in own if _names_accounts(each)]

    def run(**arguments: Any) -> None:
        with reporting_errors():
            session = _open_session(**{each.name: arguments.pop(each.name) for each in shared})
            with session.client:
                for name in accounts:
                    arguments[name] = _accounts_meant(session, arguments[name])
                command(session, **arguments)

    return with_parameters(functools.wraps(command)(run), [*own, *shared])


def _names_accounts(parameter: inspect.Parameter) -> bool:
    return any(getattr(each, "metavar", "") == ACCOUNT for each in get_args(parameter.annotation))


def _accounts_meant(session: Session, typed: str | list[str] | None) -> str | list[str] | None:
    if isinstance(typed, list):
        return [session.account(each) for each in typed]
    return typed and session.account(typed)


def with_parameters(function: Any, parameters: Iterable[inspect.Parameter]) -> Callable[..., None]:
    """Make Typer see these parameters on a function that takes any keyword."""
    named = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    function.__signature__ = inspect.Signature(named)
    function.__annotations__ = {each.name: each.annotation for each in named}
    return cast(Callable[..., None], function)
