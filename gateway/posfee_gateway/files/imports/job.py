"""What every step of an import shares: its options, its checked rows, and its report."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

from posfee_gateway.client import Client, FailedPrecondition, InvalidArgument, NotFound
from posfee_gateway.files.imports.identity import Identity
from posfee_gateway.files.imports.kinds import Kind
from posfee_gateway.files.imports.markets import Markets
from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.sizes import Sizes
from posfee_gateway.files.imports.spool import Scratch, Spool

# Told a stage's name, and the fraction of it that is done.
Progress: TypeAlias = Callable[[str, float], object]
REFUSALS = (InvalidArgument, NotFound, FailedPrecondition)


@dataclass(frozen=True)
class Options:
    # Identifies the import in place of its values.
    name: str = ""
    sizes: Sizes | None = None
    opening_balances: bool = False
    sync: bool = False
    dry_run: bool = False


@dataclass
class Report:
    rows: int = 0
    # Those that the ledger had before this run, and those that this run sent or would send.
    already_imported: int = 0
    imported: int = 0
    # Those that repeat an earlier row of the file under its ID.
    repeated_rows: int = 0
    # When an earlier run began to import this same file.
    imported_at: datetime | None = None
    # For balances: what the whole file adds, by asset.
    totals: dict[str, str] = field(default_factory=dict)
    ignored_columns: list[str] = field(default_factory=list)
    # The rows of totals that were checked and left out.
    total_rows: list[int] = field(default_factory=list)
    # For --sync: the positions that differ from the ledger's.
    opened: int = 0
    changed: int = 0
    closed: int = 0
    warnings: list[str] = field(default_factory=list)


class Sending(NamedTuple):
    # The file's row of each of the request's, or 0 for one that is not in the file.
    rows: list[int]
    request: Any


class Plan(NamedTuple):
    """What is left to send. The requests are made as they are needed."""

    rows: int
    sendings: Iterator[Sending]


@dataclass
class Job:
    client: Client
    kind: Kind
    options: Options
    markets: Markets
    scratch: Scratch
    spool: Spool
    identity: Identity
    problems: Problems
    report: Report
    progress: Progress

    def blame(self, row: int, error: InvalidArgument | NotFound | FailedPrecondition) -> None:
        """Note the gateway's refusal of a request's row as a problem of the file's."""
        cause = str(error).removeprefix(f"{error.field}: ")
        self.problems.add(row, error.field.rpartition(".")[2], cause)

    def request_options(self) -> dict[str, bool]:
        return {"opening_balances": True} if self.options.opening_balances else {}

    def plan_for(self, spool: Spool) -> Plan:
        """All of a spool, under request IDs that the client makes up."""
        sendings = (
            Sending(list(batch.rows), self.kind.request(batch, **self.request_options()))
            for batch in spool.batches()
        )
        return Plan(spool.rows, sendings)
