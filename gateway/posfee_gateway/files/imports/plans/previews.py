"""Having the gateway judge, before anything is sent, what only it can."""

from collections.abc import Iterable, Iterator
from decimal import Decimal, localcontext
from itertools import groupby, islice
from typing import Any

from posfee_engine.ledger.accounts import SYSTEM_PREFIX, is_system
from posfee_gateway.files.imports import spool
from posfee_gateway.files.imports.cells import UNROUNDED
from posfee_gateway.files.imports.columns import Chunk
from posfee_gateway.files.imports.job import REFUSALS, Job

_DEBT_ADVICE = (
    "; if this is a debt in a book that is moving in, an admin can pass --opening-balances"
)


def check_system_accounts(job: Job, source: spool.Spool, first_batch: int = 0) -> None:
    """The ledger lets a request name some of its own accounts, and not others."""
    if not source.holds(SYSTEM_PREFIX, "account_id", first_batch):
        return
    seen = set()
    for batch in source.batches(first_batch):
        for at, account_id in enumerate(batch["account_id"]):
            if is_system(account_id) and account_id not in seen:
                seen.add(account_id)
                message = {name: cells[at] for name, cells in batch.cells.items()}
                message |= {"amount": "0"} if "amount" in message else {}
                _preview(job, [(batch.rows[at], [message])])


def check_not_settled(job: Job, batches: Iterable[Chunk]) -> None:
    for batch in batches if job.markets.settled else ():
        for row, instrument_id in zip(batch.rows, batch["instrument_id"], strict=True):
            if instrument_id in job.markets.settled:
                job.problems.add(row, "instrument_id", f"{instrument_id!r} has been settled")


def check_withdrawals(job: Job, source: spool.Spool, first_batch: int = 0) -> None:
    if job.options.opening_balances:
        # A debt needs no margin. This only learns, in a dry run too, whether the caller may.
        for batch in islice(source.batches(first_batch), 1):
            nothing = {name: batch[name][0] for name in ("account_id", "asset_id")}
            _preview(job, [(batch.rows[0], [nothing | {"amount": "0"}])])
        return
    if not source.holds("-", "amount", first_batch):
        return
    table = job.scratch.table("key TEXT, row INTEGER, amount TEXT")
    for batch in source.batches(first_batch):
        keys = spool.lines_of(batch, "account_id", "asset_id")
        job.scratch.insert(table, keys, batch.rows, batch["amount"])
    movements = job.scratch.query(
        f"SELECT key, row, amount FROM {table} "
        f"WHERE key IN (SELECT key FROM {table} WHERE amount GLOB '-*') ORDER BY key, row"
    )
    points = (_lowest_point(rows) for _, rows in groupby(movements, lambda each: each[0]))
    while found := list(islice(points, spool.BATCH_ROWS)):
        _preview(job, found)


def _lowest_point(movements: Iterator[tuple[str, int, str]]) -> tuple[int, list[Any]]:
    """An account can afford its rows if it can afford the withdrawal that takes it lowest.

    Returns that row, and two adjustments that stand for all the rows up to it.
    """
    net, lowest = Decimal(0), Decimal("Infinity")
    with localcontext(UNROUNDED):
        for key, row, amount in movements:
            before, net = net, net + Decimal(amount)
            if net < min(before, lowest):
                lowest, owner, lowest_row, deposited = net, key, row, max(before, Decimal(0))
        amounts = deposited, lowest - deposited
    account_id, asset_id = owner.split("\t")
    ids = {"account_id": account_id, "asset_id": asset_id}
    return lowest_row, [ids | {"amount": f"{each:f}"} for each in amounts]


def _preview(job: Job, rows: list[tuple[int, list[Any]]]) -> None:
    """Each row stands for the same number of messages, and for an account of its own."""
    kind = job.kind
    while rows:
        fields = {kind.field: [message for _, each in rows for message in each]}
        try:
            job.client.call(
                kind.request_type(**fields, **job.request_options(), validate_only=True)
            )
            return
        except REFUSALS as error:
            if error.row is None:
                raise
            if error.reason == "INSUFFICIENT_MARGIN":
                error.args = (f"{error}{_DEBT_ADVICE}",)
            at = error.row // len(rows[0][1])
            job.blame(rows[at][0], error)
            rows = rows[at + 1 :]
