"""Positions, set once for each file.

A rerun must not undo the trades and rounds that came after it, so it changes nothing. But if
another write has overwritten one of its positions since, the user may want the file's back, and is
told how.
"""

from collections.abc import Iterator

from posfee.v1.imports_pb2 import StreamOverwritesRequest
from posfee_engine.ledger.errors import Refused
from posfee_gateway.client import OutOfRange
from posfee_gateway.files.imports.identity import with_composed_accounts
from posfee_gateway.files.imports.job import Job, Plan
from posfee_gateway.files.imports.plans import previews, sync
from posfee_gateway.files.imports.plans.repeats import refuse_repeated_positions
from posfee_gateway.files.imports.plans.whole_file import WholeFile
from posfee_gateway.files.imports.spool import as_json, lines_of

VALUES = ("account_id", "instrument_id", "size", "entry_price")
_WAY = "To set the file's positions again, give a new --id, or pass --sync"


def plan(job: Job) -> Plan:
    file = WholeFile(job)
    # The values of a file that is in whole say all. A name, or a part of a file, does not.
    needs_comparing = job.options.name or not file.is_whole
    if needs_comparing and not file.was_sent_as(lambda each: [each, with_composed_accounts(each)]):
        raise file.taken()
    if file.receipts:
        _refuse_if_overwritten(job, file)
    if not file.is_whole:
        refuse_repeated_positions(job)
        previews.check_not_settled(job, file.unsent_batches())
        previews.check_system_accounts(job, job.spool, len(file.receipts))
    return file.rest()


def _refuse_if_overwritten(job: Job, file: WholeFile) -> None:
    imported = f"this file was imported at {file.time}"
    try:
        changed = next(_overwritten(job, file), None)
    except OutOfRange:
        if file.is_whole and not any(each.row for each in sync.differences_of(job)):
            return
        message = (
            f"{imported} and its positions have moved since. The gateway cannot read its archive "
            f"to tell whether only trades and rounds moved them; nothing was changed. {_WAY}"
        )
        raise Refused("ALREADY_IMPORTED", message) from None
    if changed:
        message = f"{imported}, but {changed}; nothing was changed. {_WAY}"
        raise Refused("ALREADY_IMPORTED", message)


def _overwritten(job: Job, file: WholeFile) -> Iterator[str]:
    """Describes each of the file's positions that a later write has left with other values."""
    table = job.scratch.table("key TEXT PRIMARY KEY, sequence INTEGER, size INTEGER, price TEXT")
    found_any = False
    # Only what lies between the file's own batches, and after the last.
    ends = [each.first_sequence - 1 for each in file.receipts[1:]]
    for receipt, end in zip(file.receipts, [*ends, 0], strict=True):
        if end == receipt.last_sequence:
            continue
        query = StreamOverwritesRequest(after_sequence=receipt.last_sequence, through_sequence=end)
        for reply in job.client.stream(query):
            found_any, settings = True, [each.position for each in reply.overwrites]
            job.scratch.insert(
                table,
                (f"{each.account_id}\t{each.instrument_id}" for each in settings),
                (each.sequence for each in reply.overwrites),
                (each.size for each in settings),
                (each.entry_price for each in settings),
            )
    for receipt, batch in zip(
        file.receipts, file.sent_batches() if found_any else (), strict=False
    ):
        later = job.scratch.query(
            f"SELECT own.key, sequence, size, price FROM json_each(?) AS own "
            f"JOIN {table} AS later ON later.key = own.value WHERE sequence > ?",
            (as_json(lines_of(batch, "account_id", "instrument_id")), receipt.last_sequence),
        )
        for at, sequence, size, price in later:
            account_id, instrument_id, own_size, own_price = (batch[name][at] for name in VALUES)
            if size != own_size or (size and price != own_price):
                yield (
                    f"record {sequence} has since set the {instrument_id} position of "
                    f"{account_id!r} (row {batch.rows[at]}) to {size}" + f" at {price}" * bool(size)
                )
