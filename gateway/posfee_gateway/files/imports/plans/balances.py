"""Deposits and withdrawals, each applied once: by the file as a whole, or by an ID in each row.

Two files may have the same accounts and amounts, and differ only in a column that is not read, such
as a date. They then share their request IDs. To tell them apart, the first row of a file is given
an adjustment ID that is a digest of all its cells: its seal. Files that release 0.1 imported have
none.
"""

import hashlib
import shlex
from collections.abc import Sequence

from posfee.v1 import imports_pb2 as pb
from posfee_engine.ledger.checks import checked_id
from posfee_engine.ledger.errors import Invalid, Refused
from posfee_gateway.files.imports.columns import Chunk
from posfee_gateway.files.imports.identity import with_composed_accounts
from posfee_gateway.files.imports.job import Job, Plan
from posfee_gateway.files.imports.kinds import fill
from posfee_gateway.files.imports.plans import previews
from posfee_gateway.files.imports.plans.repeats import without_repeated_ids
from posfee_gateway.files.imports.plans.whole_file import WholeFile
from posfee_gateway.files.imports.spool import Spool

VALUES = ("account_id", "asset_id", "amount")


def plan(job: Job) -> Plan:
    has_row_ids = "adjustment_id" in next(job.spool.batches()).cells
    return _plan_rows(job) if has_row_ids else _plan_file(job, WholeFile(job))


def _plan_file(job: Job, file: WholeFile) -> Plan:
    if file.receipts and not _is_sealed(job, file):
        memo = {"memo"} & next(job.spool.batches()).cells.keys()
        unread = ", ".join(map(repr, [*job.report.ignored_columns, *memo]))
        way = "pass --row-id with a column that names each row, or give a new --id"
        if not file.was_sent_as(_unsealed_forms):
            other = f"other values in {unread}" if unread else "further columns"
            raise file.taken(f"in another order or with {other}", way)
        if unread:
            job.report.warnings.append(
                f"the import at {file.time} was made by a release that kept no trace of {unread}, "
                f"so only accounts, assets and amounts were compared. If these rows are other "
                "deposits, they are not in: give a new --id"
            )
    if not file.is_whole:
        previews.check_system_accounts(job, job.spool, len(file.receipts))
        previews.check_withdrawals(job, job.spool, len(file.receipts))
    return file.rest(lambda batch: _sealed(job, file, batch))


def _plan_rows(job: Job) -> Plan:
    if not job.options.name and (file := WholeFile(job)).receipts:
        if _is_sealed(job, file) and file.is_whole:
            job.report.warnings.append(
                "this file was imported without --row-id, so the ledger does not know its rows' "
                "IDs, and a file that overlaps it would apply them again"
            )
            return file.rest()
        if _is_sealed(job, file):
            raise _refusal(f"this file was begun at {file.time} without --row-id", "finish it so")
        if file.was_sent_as(_unsealed_forms):
            raise file.taken("by a release that kept no IDs, so they may be these", "add --id NAME")
        job.report.warnings.append(
            f"another file with the same accounts and amounts was imported at {file.time} "
            "without --row-id, so its rows' IDs could not be compared"
        )
    new = Spool(job.scratch)
    for number, batch in enumerate(without_repeated_ids(job, "adjustment_id", VALUES).batches()):
        states = _states(job, batch)
        for row, row_id, state in zip(batch.rows, batch["adjustment_id"], states, strict=True):
            if state == pb.ROW_STATE_CONFLICTING:
                cause = f"{row_id!r} has been used with another account, asset or amount"
                job.problems.add(row, "adjustment_id", cause)
        job.report.already_imported += states.count(pb.ROW_STATE_APPLIED)
        if pb.ROW_STATE_NEW in states:
            new.add_batch(batch.only(state == pb.ROW_STATE_NEW for state in states))
        job.progress("comparing", (number + 1) / job.spool.batch_count)
    job.problems.raise_any()
    previews.check_system_accounts(job, new)
    previews.check_withdrawals(job, new)
    return job.plan_for(new)


def refuse_forgotten_row_id(job: Job, sample: Chunk) -> None:
    """Rows that went in under their IDs would be applied again by a run that leaves them unread."""
    if job.options.name or "adjustment_id" in sample.cells:
        return
    for title, ids in sample.unread.items():
        values = {name: sample[name] for name in VALUES}
        rows = Chunk(sample.rows, values | {"adjustment_id": ids}).only(map(_could_be_id, ids))
        if len(rows) and pb.ROW_STATE_APPLIED in (states := _states(job, rows)):
            row = rows.rows[states.index(pb.ROW_STATE_APPLIED)]
            earlier = f"row {row} has been imported under its ID in the column {title!r}"
            raise _refusal(earlier, f"pass --row-id {shlex.quote(title)}")


def _could_be_id(text: str) -> bool:
    try:
        return bool(checked_id(text, ""))
    except (Invalid, UnicodeError):
        return False


def _refusal(earlier: str, way: str) -> Refused:
    return Refused("ALREADY_IMPORTED", f"{earlier}; nothing was changed: {way}")


def _states(job: Job, batch: Chunk) -> list[int]:
    request = pb.CheckAdjustmentsRequest()
    fill(request.adjustments, batch)
    return list(job.client.call(request).states)


def _sealed(job: Job, file: WholeFile, batch: Chunk) -> Chunk:
    digest = hashlib.sha256(f"{file.identity}\t{job.identity.cells}".encode()).hexdigest()
    ids = [f"import:{digest[:32]}", *[""] * (len(batch) - 1)]
    return Chunk(batch.rows, batch.cells | {"adjustment_id": ids})


def _is_sealed(job: Job, file: WholeFile) -> bool:
    batch = _sealed(job, file, next(job.spool.batches()))
    return _states(job, batch.only(batch["adjustment_id"])) != [pb.ROW_STATE_NEW]


def _unsealed_forms(batch: Chunk) -> Sequence[Chunk]:
    """As release 0.1 sent it, and as this one does if it finishes what that one began."""
    released = with_composed_accounts(Chunk(batch.rows, {name: batch[name] for name in VALUES}))
    today = {name: cells for name, cells in batch.cells.items() if name != "adjustment_id"}
    return [released] if today == released.cells else [released, Chunk(batch.rows, today)]
