"""An import: check the whole file, find what the ledger has already, and send the rest."""

import gc
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from decimal import Decimal, localcontext
from pathlib import Path

from posfee_engine.ledger.checks import checked_id
from posfee_gateway.client import Client, ClientError
from posfee_gateway.files.imports.cells import UNROUNDED
from posfee_gateway.files.imports.checking import Checker
from posfee_gateway.files.imports.columns import Chunk
from posfee_gateway.files.imports.identity import Identity
from posfee_gateway.files.imports.job import Job, Options, Plan, Progress, Report, Sending
from posfee_gateway.files.imports.kinds import BALANCES, POSITIONS, Kind
from posfee_gateway.files.imports.markets import Markets
from posfee_gateway.files.imports.plans import balances, plan_of, positions, sync
from posfee_gateway.files.imports.reading import Dialect, Reader
from posfee_gateway.files.imports.sizes import step_of
from posfee_gateway.files.imports.spool import Spool, open_scratch

MAX_NAME_BYTES = 64

_IDENTIFYING = {BALANCES.name: balances.VALUES, POSITIONS.name: positions.VALUES}
# How many rows at each end of a file are tried for IDs that --row-id has stored.
_SAMPLED_ROWS = 200
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


class Import:
    def __init__(
        self,
        client: Client,
        kind: Kind,
        options: Options,
        progress: Progress = lambda stage, done: None,
        review: Callable[[sync.Preview], bool] = lambda preview: False,
    ) -> None:
        """`review` is shown what --sync would change. See `sync.plan`."""
        checked_id(options.name, "--id", optional=True, most_bytes=MAX_NAME_BYTES)
        self._client, self._kind, self._options = client, kind, options
        self._progress, self._review = progress, review
        self.report = Report()

    def run(self, path: Path, dialect: Dialect) -> Report:
        with _seldom_collecting(), open_scratch() as scratch:
            kind, markets = self._kind, Markets(self._client)
            reader = Reader(
                path, kind.columns, dialect, kind.most_rows, kind.past_limit, markets.currencies
            )
            job = Job(
                client=self._client,
                kind=kind,
                options=self._options,
                markets=markets,
                scratch=scratch,
                spool=Spool(scratch),
                identity=Identity(_IDENTIFYING.get(kind.name, ()), every_cell=kind is BALANCES),
                problems=reader.problems,
                report=self.report,
                progress=self._progress,
            )
            with reader:
                job.spool.fill(self._checked(reader, job, dialect))
            plan = sync.plan(job, self._review) if self._options.sync else plan_of(job)
            if self._options.dry_run:
                self.report.imported = plan.rows
            else:
                self._send(plan)
        return self.report

    def _checked(self, reader: Reader, job: Job, dialect: Dialect) -> Iterator[Chunk]:
        checker = Checker(job.client, job.kind, job.markets, job.options.sizes, job.problems)
        report, totals, instrument_ids = self.report, defaultdict[str, Decimal](Decimal), set[str]()
        first = last = Chunk([], {})
        for chunk in filter(len, map(checker.checked, reader.chunks())):
            job.identity.add(chunk)
            if job.kind is BALANCES:
                _add_amounts(totals, chunk)
            instrument_ids.update(chunk["instrument_id"])
            first, last = first or chunk, chunk
            report.rows += len(chunk)
            self._progress("checking", reader.fraction_read)
            yield chunk
        job.problems.raise_any()
        report.ignored_columns, report.total_rows = list(reader.unread_columns), reader.total_rows
        report.warnings += reader.source.warnings
        if job.kind is BALANCES:
            for asset_id, total in sorted(totals.items()):
                report.totals[asset_id] = f"{total:.{job.markets.assets.by_id[asset_id].decimals}f}"
            for chunk, rows in (
                (first, first.rows[:_SAMPLED_ROWS]),
                (last, last.rows[-_SAMPLED_ROWS:]),
            ):
                balances.refuse_forgotten_row_id(job, chunk.without(set(chunk.rows) - set(rows)))
        if "size" in dialect.renamed.values() and not job.options.sizes:
            self._warn_of_unit(job, instrument_ids)

    def _warn_of_unit(self, job: Job, instrument_ids: set[str]) -> None:
        """Another system's whole numbers may be whole coins."""
        for instrument in map(job.markets.instruments.by_id.__getitem__, sorted(instrument_ids)):
            if instrument.contract.inverse_step_size > 1:
                self.report.warnings.append(
                    f"sizes were read as contracts, and one of {instrument.id} is "
                    f"{step_of(instrument)} of the underlying; --sizes says which they are"
                )
                return

    def _send(self, plan: Plan) -> None:
        report, rows, done = self.report, list[int](), 0
        sendings = _prepared_ahead(plan.sendings)
        try:
            for rows, request in sendings:
                if self._client.call(request).receipt.repeated:
                    report.already_imported += len(rows)  # By a lost try, or another run just now.
                else:
                    report.imported += len(rows)
                done += len(rows)
                self._progress("sending", done / plan.rows)
        except (ClientError, KeyboardInterrupt) as error:
            are_in = report.already_imported + report.imported
            advice = (
                f"at least {are_in:,} of {are_in + plan.rows - done:,} rows are in; run the same "
                "import again to send the rest, and none is applied twice"
            )
            if isinstance(error, KeyboardInterrupt):
                error.__notes__ = [advice]
            else:
                error.args, error.write_id = (f"{_placed(error, rows)}; {advice}",), ""
            raise
        finally:
            sendings.close()


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Rows are lists that make no cycles, and Python would search them for cycles all the time."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _prepared_ahead(sendings: Iterator[Sending]) -> Generator[Sending, None, None]:
    """Makes the next request while the gateway works on this one."""
    with ThreadPoolExecutor(1, "posfee-import") as preparer:
        pending = preparer.submit(next, sendings, None)
        while sending := pending.result():
            pending = preparer.submit(next, sendings, None)
            yield sending


def _placed(error: ClientError, rows: list[int]) -> str:
    """The gateway's message, with the file's row in place of the request's."""
    if error.row is None or not rows[error.row]:
        return str(error)
    cause = str(error).removeprefix(f"{error.field}: ")
    return f"row {rows[error.row]}, column {error.field.rpartition('.')[2]}: {cause}"


def _add_amounts(totals: dict[str, Decimal], chunk: Chunk) -> None:
    with localcontext(UNROUNDED):
        asset_ids, amounts = chunk["asset_id"], map(Decimal, chunk["amount"])
        if len(set(asset_ids)) == 1:
            totals[asset_ids[0]] += sum(amounts)
            return
        for asset_id, amount in zip(asset_ids, amounts, strict=True):
            totals[asset_id] += amount
