"""Marks. Each carries the time of its observation, so a late one cannot replace a newer one."""

from datetime import datetime, timedelta
from fractions import Fraction

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Invalid, Refused
from posfee_engine.ledger.instruments import MARK_TIMES, MARKS, MAX_MARK_AGES, Instrument
from posfee_engine.ledger.records import Price, Record, record_kind
from posfee_engine.rules.command import Command, Terms, require_distinct

# How far a failover may set the clock back. A stored time further ahead came from a wrong clock.
_CLOCK_SLACK = timedelta(minutes=1)


@record_kind("mark_set")
class MarkSet(Record, frozen=True, kw_only=True):
    instrument: Instrument
    price: Price


@record_kind("mark_skipped")
class MarkSkipped(MarkSet, frozen=True, kw_only=True):
    pass


class Mark(Terms, frozen=True):
    instrument_id: str
    price: Fraction
    # None stands for now.
    time: datetime | None = None


class SetMarkPrices(Command, frozen=True):
    name = "set_mark_prices"

    prices: list[Mark]

    def decide(self, draft: Draft) -> dict[str, object] | None:
        require_distinct([mark.instrument_id for mark in self.prices], "prices", "instrument_id")
        skipped = 0
        for row, mark in enumerate(self.prices):
            instrument = draft.instrument(mark.instrument_id, f"prices[{row}].instrument_id")
            observed = mark.time or draft.origin.now
            if observed > draft.origin.now:
                problem = (
                    f"{_shown(observed)} is in the future: it is now {_shown(draft.origin.now)}"
                )
                raise Invalid(f"prices[{row}].time", problem)
            if mark.time and mark.time < (_observed(draft, instrument) or mark.time):
                skipped += 1
                late = MarkSkipped(asset=instrument.asset, instrument=instrument, price=mark.price)
                draft.record(late)
            else:
                set_mark(draft, instrument, mark.price, observed)
        return {"receipt": {"skipped_marks": skipped}} if skipped else None


def set_mark(draft: Draft, instrument: Instrument, price: Fraction, observed: datetime) -> None:
    draft.put(MARKS, instrument.id, price)
    draft.put(MARK_TIMES, instrument.id, observed)
    draft.record(MarkSet(asset=instrument.asset, instrument=instrument, price=price))


def require_fresh_mark(draft: Draft, instrument: Instrument, field: str) -> Fraction:
    details = {"field": field, "instrument_id": instrument.id}
    mark = draft.mark(instrument)
    if mark is None:
        message = f"{field}: {instrument.id} has no mark price yet"
        raise Refused("MARK_PRICE_NOT_SET", message, **details)
    max_age = draft.get(MAX_MARK_AGES, instrument.id)
    observed = _observed(draft, instrument)
    if max_age is None or (observed and draft.origin.now - observed <= max_age):
        return mark
    when = f"dates from {observed:%Y-%m-%d %H:%M:%S} UTC" if observed else "has no known time"
    raise Refused(
        "MARK_PRICE_STALE",
        f"{field}: the mark of {instrument.id} {when}, and may be at most {_in_words(max_age)} "
        "old (max_mark_age); set a new mark",
        mark_time=observed.isoformat() if observed else "",
        **details,
    )


def _observed(draft: Draft, instrument: Instrument) -> datetime | None:
    """When the stored mark was observed, if that is known."""
    time = draft.get(MARK_TIMES, instrument.id)
    return time if time and time <= draft.origin.now + _CLOCK_SLACK else None


def _shown(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S.%f} UTC"


def _in_words(age: timedelta) -> str:
    """In the largest unit that holds it exactly."""
    for unit in ("day", "hour", "minute", "second", "millisecond", "microsecond"):
        count, rest = divmod(age, timedelta(**{f"{unit}s": 1}))
        if not rest:
            break
    return f"{count:,} {unit}{'' if count == 1 else 's'}"
