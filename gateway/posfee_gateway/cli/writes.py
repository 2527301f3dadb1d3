"""What every command that writes shares: --request-id, --dry-run, and saying what happened."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Concatenate

from typer import BadParameter, Option

from posfee_gateway.cli.output import cell, print_json, print_model, say
from posfee_gateway.cli.session import DryRun, Session, client_command, with_parameters
from posfee_gateway.client.model import Model
from posfee_gateway.client.models import Receipt
from posfee_gateway.client.service import WriteOptions

ExistOk = Annotated[
    bool, Option("--exist-ok", help="Succeed if this same request has used the ID already.")
]
_RequestId = Annotated[
    str | None,
    Option(metavar="ID", help="Name the write, so that running it again changes nothing."),
]


@dataclass(frozen=True)
class Write(Session):
    options: WriteOptions

    def report(self, result: Model, done: str) -> None:
        report_write(self, result, done)


def report_write(session: Session, result: Any, done: str) -> None:
    """`result` is a receipt, or a response that has one."""
    receipt: Receipt = getattr(result, "receipt", result)
    if session.json:
        print_json({"receipt": receipt} if result is receipt else result)
        return
    records = record_range(receipt.first_sequence, receipt.last_sequence)
    if receipt.repeated:
        say(f"Nothing changed: this request ran at {cell(receipt.time)} ({records}).")
    elif receipt.last_sequence:
        say(f"{done} ({records}).")
    else:
        say("Dry run: it would be accepted. Nothing was changed.")
    if result is not receipt:
        print_model(result, without="receipt")


def record_range(first: int, last: int) -> str:
    return f"record {first}" if first == last else f"records {first} to {last}"


def write_command(command: Callable[Concatenate[Write, ...], None]) -> Callable[..., None]:
    """A client command that also takes --request-id and --dry-run."""

    def run(
        session: Session, request_id: _RequestId = None, dry_run: DryRun = False, **arguments: Any
    ) -> None:
        # An unset shell variable gives "", and a made-up ID in its place would protect nothing.
        if request_id == "":
            raise BadParameter("is empty", param_hint="--request-id")
        options = WriteOptions(request_id=request_id, validate_only=dry_run)
        command(Write(session.client, session.json, options), **arguments)

    _, *added, _ = inspect.signature(run).parameters.values()
    own = inspect.signature(command).parameters.values()
    return client_command(with_parameters(functools.wraps(command)(run), [*own, *added]))
