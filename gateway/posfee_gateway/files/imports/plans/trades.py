"""Trades, each applied once by its ID.

The ledger forgets a trade ID some days after it is archived. A batch's request ID is made from its
rows and is remembered for good, so a rerun of the same file is safe even then.
"""

import hashlib

from posfee.v1 import imports_pb2 as pb
from posfee_engine.ledger.limits import REQUEST_ID_LIFETIME
from posfee_gateway.files.imports.columns import Chunk
from posfee_gateway.files.imports.job import REFUSALS, Job, Plan, Sending
from posfee_gateway.files.imports.kinds import fill
from posfee_gateway.files.imports.plans import previews
from posfee_gateway.files.imports.plans.repeats import without_repeated_ids
from posfee_gateway.files.imports.spool import Spool, lines_of

_VALUES = ("instrument_id", "buyer_account_id", "seller_account_id", "size", "price")


def plan(job: Job) -> Plan:
    distinct = without_repeated_ids(job, "trade_id", _VALUES)
    all_ids = list(map(_request_id, distinct.batches()))
    used = job.client.find_requests(all_ids)
    new, request_ids, uncompared = Spool(job.scratch), [], 0
    for number, (request_id, batch) in enumerate(zip(all_ids, distinct.batches(), strict=True)):
        if request_id in used:
            continue
        states = _states(job, batch)
        uncompared += states.count(pb.ROW_STATE_ARCHIVED)
        if pb.ROW_STATE_NEW in states:
            batch = batch.only(state == pb.ROW_STATE_NEW for state in states)
            _require_accounts(job, batch)
            new.add_batch(batch)
            request_ids.append(request_id)
        job.progress("comparing", (number + 1) / len(all_ids))
    previews.check_not_settled(job, new.batches())
    job.problems.raise_any()
    job.report.already_imported = distinct.rows - new.rows
    if uncompared:
        job.report.warnings.append(
            f"{uncompared:,} of the trade IDs were used by trades that are now archived; "
            "those rows were skipped, and their values were not compared"
        )
    if new.rows:
        _warn_of_forgotten_ids(job)
        if job.options.dry_run:
            _preview_first_batch(job, new)
    sendings = (
        Sending(list(batch.rows), job.kind.request(batch, request_id=request_id))
        for request_id, batch in zip(request_ids, new.batches(), strict=True)
    )
    return Plan(new.rows, sendings)


def _request_id(batch: Chunk) -> str:
    """It is stored: never change it."""
    lines = "\n".join(lines_of(batch, "trade_id", *_VALUES))
    return f"keep:import:trades:{hashlib.sha256(lines.encode()).hexdigest()[:32]}"


def _states(job: Job, batch: Chunk) -> list[int]:
    request = pb.CheckTradesRequest()
    fill(request.trades, batch)
    states = list(job.client.call(request).states)
    for row, trade_id, state in zip(batch.rows, batch["trade_id"], states, strict=True):
        if state == pb.ROW_STATE_CONFLICTING:
            job.problems.add(row, "trade_id", f"{trade_id!r} has been used with other values")
    return states


def _require_accounts(job: Job, batch: Chunk) -> None:
    names = "buyer_account_id", "seller_account_id"
    named = {account_id for name in names for account_id in batch[name]}
    unknown = named - job.client.find_accounts(named)
    for name in names if unknown else ():
        for row, account_id in zip(batch.rows, batch[name], strict=True):
            if account_id in unknown:
                cause = f"{account_id!r} is not in the ledger; import its balance first, even of 0"
                job.problems.add(row, name, cause)


def _warn_of_forgotten_ids(job: Job) -> None:
    if through := job.client.get_storage_status().archived_through:
        job.report.warnings.append(
            f"records up to {through} are archived. The ledger forgets those of their trade IDs "
            f"that are more than {REQUEST_ID_LIFETIME.days} days old, and takes such a trade as new"
        )


def _preview_first_batch(job: Job, new: Spool) -> None:
    """Whether a later batch is affordable depends on this one, so only this one can be asked."""
    batch = next(new.batches())
    try:
        job.client.call(job.kind.request(batch, validate_only=True))
    except REFUSALS as error:
        if error.row is None:
            raise
        job.blame(batch.rows[error.row], error)
    if new.rows > len(batch):
        job.report.warnings.append(
            f"only the first {len(batch):,} new trades were previewed for margin and fees"
        )
