"""Rows of one file that have the same key."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from posfee_gateway.files.imports.job import Job
from posfee_gateway.files.imports.spool import Spool, lines_of


class Repeat(NamedTuple):
    row: int
    values: str
    first_row: int
    first_values: str


def repeats_of(job: Job, key: Sequence[str], shown: Sequence[str] = ()) -> Iterator[Repeat]:
    """Each row whose key an earlier one has, with both rows' `shown` cells."""
    scratch, spool = job.scratch, job.spool
    if not scratch.has_repeats(lines_of(batch, *key) for batch in spool.batches()):
        return
    table = scratch.table("key TEXT, row INTEGER, shown TEXT")
    for batch in spool.batches():
        scratch.insert(table, lines_of(batch, *key), batch.rows, lines_of(batch, *shown or key))
    found = scratch.query(f"SELECT key, row, shown FROM {table} ORDER BY key, row")
    for _, rows in groupby(found, lambda each: each[0]):
        _, first_row, first_values = next(rows)
        yield from (Repeat(row, values, first_row, first_values) for _, row, values in rows)  # noqa: B031


def without_repeated_ids(job: Job, name: str, compared: Sequence[str]) -> Spool:
    """Two files that overlap may have been joined into one, so a row may come again unchanged."""
    scratch, table = job.scratch, job.scratch.table("row INTEGER PRIMARY KEY")
    for repeat in repeats_of(job, [name], compared):
        if repeat.values == repeat.first_values:
            scratch.insert(table, [repeat.row])
            job.report.repeated_rows += 1
        else:
            cause = f"repeats the ID of row {repeat.first_row} with other values"
            job.problems.add(repeat.row, name, cause)
    job.problems.raise_any()
    if not job.report.repeated_rows:
        return job.spool

    def repeated_among(rows: Sequence[int]) -> set[int]:
        between = f"SELECT row FROM {table} WHERE row BETWEEN ? AND ?"
        return {row for (row,) in scratch.query(between, (rows[0], rows[-1]))}

    batches = job.spool.batches()
    return Spool(scratch).fill(batch.without(repeated_among(batch.rows)) for batch in batches)


def refuse_repeated_positions(job: Job) -> None:
    for repeat in repeats_of(job, ["account_id", "instrument_id"], ["size"]):
        cause = f"repeats row {repeat.first_row}"
        size, first_size = int(repeat.values), int(repeat.first_values)
        # An export in hedge mode may list a side that is empty.
        if size * first_size <= 0 and size != first_size:
            cause += (
                ", as an account in hedge mode has a row for each side. The ledger keeps one "
                "net position: net the rows, or use two accounts"
            )
        job.problems.add(repeat.row, "instrument_id", cause)
    job.problems.raise_any()
