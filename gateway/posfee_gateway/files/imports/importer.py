"""An import: check the whole file, find what an earlier run has sent, and send the rest.

Balances and positions go in batches whose request IDs are made from the file's values and are
remembered for good. So the gateway itself knows how far an earlier run got.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

from msgspec.structs import replace

from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.errors import Invalid, Refused
from posfee_gateway.client import (
    AlreadyExists,
    Client,
    ClientError,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
)
from posfee_gateway.files.imports.kinds import ASSETS, BALANCES, INSTRUMENTS, MARKS, Kind, Markets
from posfee_gateway.files.imports.reading import Dialect, Reader
from posfee_gateway.files.imports.spool import Spool
from posfee_gateway.server.wire import commands
from posfee_gateway.server.wire.fields import Fields

# Stored request IDs name batches of this size: never change it.
BATCH_ROWS = 10_000
MAX_NAME_BYTES = 64

# Told a stage's name, and the fraction of it that is done.
Progress: TypeAlias = Callable[[str, float], object]
_REFUSALS = (InvalidArgument, NotFound, FailedPrecondition)


@dataclass
class Report:
    rows: int = 0
    # Those that the ledger had before this run, and those that this run sent or would send.
    already_imported: int = 0
    imported: int = 0
    # For balances: what the whole file adds, by asset.
    totals: dict[str, str] = field(default_factory=dict)
    ignored_columns: list[str] = field(default_factory=list)


class Import:
    def __init__(self, client: Client, kind: Kind, name: str, progress: Progress) -> None:
        """`name`, if given, identifies the import in place of its values."""
        if len(name.encode(errors="replace")) > MAX_NAME_BYTES:
            raise Invalid("--id", f"is longer than {MAX_NAME_BYTES} bytes")
        self._client, self._kind, self._name, self._progress = client, kind, name, progress
        self.report = Report()

    def run(self, path: Path, dialect: Dialect, *, dry_run: bool) -> Report:
        kind = self._kind
        with (
            Reader(path, kind.columns, dialect, kind.most_rows) as reader,
            Spool(kind) as spool,
        ):
            self._markets = Markets(self._client)
            self._problems, self._spool = reader.problems, spool
            spool.fill(self._checked(reader))
            self.report.rows = spool.count
            self.report.ignored_columns = reader.source.unread_columns
            for row, first in spool.repeats() if kind.key else ():
                self._problems.add(row, kind.key[-1], f"repeats row {first}")
            self._problems.raise_any()
            requests = (
                self._creations() if kind in (ASSETS, INSTRUMENTS) else self._unsent_batches()
            )
            self._problems.raise_any()
            if dry_run:
                self.report.imported = spool.count - self.report.already_imported
            else:
                self._send(requests)
        return self.report

    def _checked(self, reader: Reader) -> Iterator[tuple[int, Any]]:
        totals: dict[str, int] = {}
        for row, values in reader.rows():
            try:
                message = self._kind.message(values)
                self._kind.check(Fields(message), self._markets)
            except Invalid as error:
                self._blame(row, error.details["field"], error)
                continue
            if self._kind is BALANCES:
                whole, _, part = message.amount.partition(".")
                units = int(
                    whole + part.ljust(self._markets.assets[message.asset_id].decimals, "0")
                )
                totals[message.asset_id] = totals.get(message.asset_id, 0) + units
            if not row % 2_000:
                self._progress("checking", reader.fraction_read)
            yield row, message
        assets = self._markets.assets
        self.report.totals = {name: assets[name].format(totals[name]) for name in sorted(totals)}

    def _blame(self, row: int, path: str, error: Exception) -> None:
        self._problems.add(row, path.rpartition(".")[2], str(error).removeprefix(f"{path}: "))

    def _creations(self) -> Iterator[tuple[int, Any]]:
        """One request for each asset or instrument that the ledger does not have yet."""
        kind, new = self._kind, []
        known = {each.id: each for each in getattr(self._markets.world, kind.name)}
        for (row,), (message,) in self._spool.batches(1):
            if message.id not in known:
                try:
                    self._client.call(kind.request(**{kind.field: message}, validate_only=True))
                except _REFUSALS as error:
                    self._blame(row, error.field, error)
                new.append((1, kind.request(**{kind.field: message})))
            elif _terms(kind, message) == _terms(kind, known[message.id]):
                self.report.already_imported += 1
            else:
                self._problems.add(row, "id", f"{message.id!r} exists already, with other terms")
        if len(known) + len(new) > kind.most_rows:
            raise self._problems.fatal(f"would take the ledger past {kind.most_rows:,} {kind.name}")
        return iter(new)

    def _unsent_batches(self) -> Iterator[tuple[int, Any]]:
        done = last_row = 0
        if self._kind is not MARKS:
            for rows, request in self._batches():
                if not self._was_sent(request):
                    break
                done, last_row = done + 1, rows[-1]
                self.report.already_imported += len(rows)
                self._progress("resuming", self.report.already_imported / self.report.rows)
            self._check_against_ledger(last_row)
        return ((len(rows), request) for rows, request in islice(self._batches(), done, None))

    def _batches(self) -> Iterator[tuple[list[int], Any]]:
        kind = self._kind
        identity = f"id:{self._name}" if self._name else self._spool.digest
        for number, (rows, messages) in enumerate(self._spool.batches(BATCH_ROWS)):
            # A mark may well return to an earlier price, so marks are always set.
            request_id = "" if kind is MARKS else f"keep:import:{kind.name}:{identity}:{number}"
            yield rows, kind.request(**{kind.field: messages}, request_id=request_id)

    def _was_sent(self, request: Any) -> bool:
        request.validate_only = True
        try:
            return bool(self._client.call(request).receipt.repeated)
        except _REFUSALS as error:
            if error.field == "request_id":
                raise Invalid("--id", "must be printable text") from None
            return False
        except AlreadyExists:
            earlier = (
                f"another file has been imported as {self._name!r}"
                if self._name
                else "these same rows have been imported in another order"
            )
            message = f"{earlier}; nothing was changed. To import these too, give a new --id"
            raise Refused("ALREADY_IMPORTED", message) from None

    def _check_against_ledger(self, after_row: int) -> None:
        """Have the gateway judge what only it can: its own accounts, and margin."""
        for row, message in self._spool.system_rows():
            if self._kind is BALANCES:
                message.amount = "0"
            self._preview([(row, [message])])
        withdrawals = map(_lowest_point, self._spool.with_withdrawals(after_row))
        while found := list(islice(withdrawals, BATCH_ROWS)):
            self._preview([each for each in found if each[1]])

    def _preview(self, rows: list[tuple[int, list[Any]]]) -> None:
        """Each row stands for the same number of messages, and for an account of its own."""
        while rows:
            messages = [message for _, each in rows for message in each]
            try:
                request = self._kind.request(**{self._kind.field: messages}, validate_only=True)
                self._client.call(request)
                return
            except _REFUSALS as error:
                if error.row is None:
                    raise
                at = error.row // len(rows[0][1])
                self._blame(rows[at][0], error.field, error)
                rows = rows[at + 1 :]

    def _send(self, requests: Iterator[tuple[int, Any]]) -> None:
        report = self.report
        try:
            for rows, request in requests:
                if self._client.call(request).receipt.repeated:
                    report.already_imported += rows  # By a lost try, or by another run just now.
                else:
                    report.imported += rows
                self._progress("sending", (report.already_imported + report.imported) / report.rows)
        except (ClientError, KeyboardInterrupt) as error:
            done = report.already_imported + report.imported
            advice = (
                f"at least {done:,} of {report.rows:,} rows are in; run the same import again "
                "to send the rest, and none is applied twice"
            )
            if isinstance(error, KeyboardInterrupt):
                error.__notes__ = [advice]
            else:
                error.args, error.write_id = (f"{error}; {advice}",), ""
            raise


def _lowest_point(rows: Iterator[tuple[int, Any]]) -> tuple[int, list[Any]]:
    """An account can afford its rows if it can afford the withdrawal that takes it lowest.

    Returns that row, and two adjustments that stand for all the rows up to it.
    """
    net, lowest = Fraction(0), None
    for row, message in rows:
        amount = Fraction(message.amount)
        net += amount
        if amount < 0 and (lowest is None or net < lowest[0]):
            lowest = net, max(net - amount, Fraction(0)), row, message
    if lowest is None:
        return 0, []
    net, deposited, row, message = lowest
    owner = {"account_id": message.account_id, "asset_id": message.asset_id}
    return row, [owner | {"amount": format_decimal(each)} for each in (deposited, net - deposited)]


def _terms(kind: Kind, message: Any) -> object:
    """All but the mark, which moves."""
    if kind is ASSETS:
        return commands.new_asset(Fields(message))
    return replace(commands.new_instrument(Fields(message)), mark_price=None)
