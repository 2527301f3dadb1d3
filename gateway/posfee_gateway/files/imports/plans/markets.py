"""Assets, instruments and marks. There are few enough to hold in memory."""

from datetime import timedelta
from fractions import Fraction
from typing import Any

from google.protobuf.duration_pb2 import Duration

from posfee.v1 import ledger_pb2
from posfee_gateway.files.imports.columns import NUMBERS
from posfee_gateway.files.imports.job import REFUSALS, Job, Plan, Sending
from posfee_gateway.files.imports.plans.repeats import repeats_of

# What the gateway takes for an instrument's field that is left out.
_DEFAULTS: dict[str, Any] = {
    "kind": ledger_pb2.INSTRUMENT_KIND_LINEAR,
    "fee_mode": ledger_pb2.FEE_MODE_SIMPLE_RATE,
    "rounding": ledger_pb2.ROUNDING_NEAREST,
    "multiplier": "1",
}


def plan_marks(job: Job) -> Plan:
    """A mark may well return to an earlier price, so marks are always set."""
    _refuse_repeats(job, "instrument_id")
    return job.plan_for(job.spool)


def plan_creations(job: Job) -> Plan:
    """One request for each asset or instrument that the ledger does not have yet."""
    _refuse_repeats(job, "id")
    kind, new = job.kind, []
    known = {each.id: each for each in getattr(job.markets.world, kind.name)}
    for batch in job.spool.batches():
        for at, row in enumerate(batch.rows):
            fields = {name: cells[at] for name, cells in batch.cells.items()}
            if seconds := fields.pop("max_mark_age", 0):
                fields["max_mark_age"] = timedelta(seconds=seconds)
            request = kind.request_type(**{kind.field: fields})
            message = getattr(request, kind.field)
            if message.id not in known:
                new.append(Sending([row], request))
            elif _terms(job, message) == _terms(job, known[message.id]):
                job.report.already_imported += 1
            else:
                job.problems.add(row, "id", f"{message.id!r} exists already, with other terms")
    if len(known) + len(new) > kind.most_rows:
        added = f"would add {len(new):,} to the ledger's {len(known):,}"
        raise job.problems.fatal(f"{added}; {kind.past_limit}")
    for (row,), request in new:
        preview = kind.request_type(validate_only=True)
        preview.MergeFrom(request)
        try:
            job.client.call(preview)
        except REFUSALS as error:
            job.blame(row, error)
    return Plan(len(new), iter(new))


def _refuse_repeats(job: Job, name: str) -> None:
    for repeat in repeats_of(job, [name]):
        job.problems.add(repeat.row, name, f"repeats row {repeat.first_row}")
    job.problems.raise_any()


def _terms(job: Job, message: Any) -> dict[str, object]:
    """All but the mark, which moves."""
    terms = {}
    for name, cell in job.kind.columns.all.items():
        value = getattr(message, name) or _DEFAULTS.get(name)
        if isinstance(value, Duration):
            value = value.ToMicroseconds()
        terms[name] = Fraction(value) if value and cell in NUMBERS else value
    return terms | {"mark_price": None}
