"""What every service does the same way: write through the engine, and read through a draft."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, cast

import grpc

from posfee_engine.engine import Engine, Outcome
from posfee_engine.ledger.caller import ANYONE, Caller
from posfee_engine.ledger.draft import Draft, not_found
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.maintenance.retention import Archiver
from posfee_engine.reports.reporting import Reporting
from posfee_engine.rules.command import Command
from posfee_engine.rules.decision import view_of
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.replies import M, filled, receipt_of

Context: TypeAlias = grpc.ServicerContext

# Who made the call that this thread is serving.
current_caller: ContextVar[Caller] = ContextVar("current_caller", default=ANYONE)


@dataclass(frozen=True)
class Runtime:
    """The parts of a running gateway that services use."""

    engine: Engine
    archiver: Archiver
    stopping: threading.Event

    @cached_property
    def reporting(self) -> Reporting:
        return Reporting(self.engine, self.archiver)


class Service:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime, self.engine = runtime, runtime.engine

    def execute(self, request: Any, command: Command, *, id_optional: bool = False) -> Outcome:
        """A request ID is optional only on a write that does no harm when it happens twice."""
        request_id = (
            "" if command.claim() else Fields(request).id("request_id", optional=id_optional)
        )
        return self.engine.execute(
            command,
            request_id=request_id,
            caller=current_caller.get(),
            validate_only=request.validate_only,
        )

    def write(
        self, request: Any, command: Command, reply: type[M], *, id_optional: bool = False
    ) -> M:
        """Execute the command, and reply with its receipt and the fields of its summary."""
        outcome = self.execute(request, command, id_optional=id_optional)
        message: Any = filled(reply(), outcome.summary)
        message.receipt.MergeFrom(receipt_of(outcome))
        return cast(M, message)

    @contextmanager
    def view(self) -> Iterator[Draft]:
        """The current ledger as the rules see it."""
        with self.engine.reading() as (ledger, _):
            now = max(self.engine.clock(), ledger.time)
            with closing(view_of(ledger, now)) as view:
                yield view


def find_account(ledger: Ledger, account_id: str) -> int:
    account = ledger.accounts.index.get(account_id)
    if account is None:
        raise not_found("account", account_id, "account_id")
    return account
