"""Positions from a file that is the whole book of its instruments: only differences are sent."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

from posfee_engine.ledger.errors import Refused
from posfee_gateway.files.imports import spool
from posfee_gateway.files.imports.columns import Chunk
from posfee_gateway.files.imports.job import Job, Plan
from posfee_gateway.files.imports.plans import previews
from posfee_gateway.files.imports.plans.repeats import refuse_repeated_positions

_MOST_SHOWN = 20


class Difference(NamedTuple):
    # Zero for a position that the file does not have.
    row: int
    account_id: str
    instrument_id: str
    held_size: int
    held_price: str
    size: int
    price: str

    @property
    def change(self) -> str:
        return "close" if not self.size else "change" if self.held_size else "open"


@dataclass(frozen=True)
class Preview:
    opened: int
    changed: int
    closed: int
    unchanged: int
    # The first of each sort, those that close before the others.
    examples: list[Difference]


def plan(job: Job, review: Callable[[Preview], bool]) -> Plan:
    """`review` shows the differences, and raises to stop. It returns whether it asked anyone."""
    refuse_repeated_positions(job)
    changes, preview, digest = _compared(job)
    previews.check_not_settled(job, changes.batches())
    previews.check_system_accounts(job, changes)
    job.problems.raise_any()
    report = job.report
    report.opened, report.changed, report.closed = preview.opened, preview.changed, preview.closed
    report.already_imported = preview.unchanged
    if changes.rows and review(preview) and _compared(job)[2] != digest:
        message = "positions have moved since the preview, so nothing was changed; run it again"
        raise Refused("POSITIONS_MOVED", message)
    return job.plan_for(changes)


def _compared(job: Job) -> tuple[spool.Spool, Preview, int]:
    """The rows to send, their preview, and a number that changes if any difference does."""
    changes, differences = spool.Spool(job.scratch), differences_of(job)
    counts = dict.fromkeys(("close", "change", "open"), 0)
    examples: dict[str, list[Difference]] = {change: [] for change in counts}
    in_file = digest = 0
    while found := list(islice(differences, spool.BATCH_ROWS)):
        for each in found:
            counts[each.change] += 1
            if counts[each.change] <= _MOST_SHOWN:
                examples[each.change].append(each)
        in_file += sum(bool(each.row) for each in found)
        digest += sum(map(hash, map(repr, found)))
        cells: dict[str, list[Any]] = {
            "account_id": [each.account_id for each in found],
            "instrument_id": [each.instrument_id for each in found],
            "size": [each.size for each in found],
            "entry_price": [each.price for each in found],
        }
        changes.add_batch(Chunk([each.row for each in found], cells))
    preview = Preview(
        opened=counts["open"],
        changed=counts["change"],
        closed=counts["close"],
        unchanged=job.spool.rows - in_file,
        examples=[each for sort in examples.values() for each in sort],
    )
    return changes, preview, digest


def differences_of(job: Job) -> Iterator[Difference]:
    """Between the file and the ledger's positions in the file's instruments, as of now."""
    scratch, instrument_ids = job.scratch, set[str]()
    key = "account TEXT, instrument TEXT"
    wanted = scratch.table(f"row INTEGER PRIMARY KEY, {key}, size INTEGER, price TEXT")
    for batch in job.spool.batches():
        instrument_ids.update(batch["instrument_id"])
        names = "account_id", "instrument_id", "size", "entry_price"
        scratch.insert(wanted, batch.rows, *(batch[name] for name in names))
    held = scratch.table(f"{key}, size INTEGER, price TEXT, cost TEXT")
    for columns in _held_positions(job, instrument_ids):
        scratch.insert(held, *columns)
    for table in (wanted, held):
        scratch.query(f"CREATE INDEX {table}_key ON {table} (account, instrument)")

    in_file = scratch.query(
        "SELECT row, account, instrument, ifnull(held.size, 0), ifnull(held.price, ''), "
        f"wanted.size, wanted.price, cost FROM {wanted} AS wanted "
        f"LEFT JOIN {held} AS held USING (account, instrument) "
        "WHERE wanted.size != ifnull(held.size, 0) OR wanted.price != held.price ORDER BY row"
    )
    for *values, cost in in_file:
        each = Difference(*values)
        # The ledger keeps a cost, which more than one entry price rounds to.
        if each.size != each.held_size or _cost_of(job, each) != Fraction(cost):
            yield each
    absent = scratch.query(
        f"SELECT 0, account, instrument, held.size, held.price, 0, '' FROM {held} AS held "
        f"LEFT JOIN {wanted} USING (account, instrument) WHERE row IS NULL"
    )
    yield from map(Difference._make, absent)


def _cost_of(job: Job, wanted: Difference) -> Fraction:
    instrument = job.markets.instruments.by_id[wanted.instrument_id]
    units = instrument.value(wanted.size, Fraction(wanted.price))
    return Fraction(units, 10**instrument.asset.decimals)


def _held_positions(job: Job, instrument_ids: set[str]) -> Iterator[list[list[object]]]:
    """Columns of account, instrument, size, entry price and entry cost."""
    import pyarrow as pa
    import pyarrow.compute as pc  # Only here, as it is slow to load.

    from posfee_gateway.files.figures import trimmed_texts

    wanted = pa.array(sorted(instrument_ids))
    for part in job.client.state_batches():
        if part.kind == "positions":
            ids = part.batch["instrument_id"].cast(pa.string())
            batch = part.batch.filter(pc.is_in(ids, wanted))
            plain = [batch[name] for name in ("account_id", "instrument_id", "size")]
            figures = [trimmed_texts(batch[name]) for name in ("entry_price", "entry_cost")]
            yield [column.to_pylist() for column in (*plain, *figures)]
