"""The one way that any command becomes an entry."""

from collections.abc import Callable
from contextlib import closing, suppress
from datetime import datetime

from posfee_engine.ledger.caller import ANYONE, Caller
from posfee_engine.ledger.conservation import check_limits, imbalances
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.entries import Entry, Origin
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.rules import catalog
from posfee_engine.rules.command import Command, NeedsRows
from posfee_engine.rules.seam import schemes


def decide(ledger: Ledger, command: Command, origin: Origin, caller: Caller = ANYONE) -> Entry:
    """Changes nothing and does no I/O, so a preview cannot differ from the real thing."""

    def entry_by(write: Callable[[Draft], object]) -> Entry:
        with closing(Draft(ledger, origin, caller, catalog.SCHEMES)) as draft:
            summary = write(draft)
            schemes(draft).finish()
            return draft.finish(summary, command.keys())

    entry = None
    if command.suits_columns():
        with suppress(NeedsRows):
            entry = entry_by(command.decide_as_columns)
    entry = entry or entry_by(command.decide)
    check_limits(ledger, entry, command.subject)
    if created := imbalances(ledger, entry.effects):
        raise AssertionError(f"{command.name} would not conserve money: {created}")
    if not entry.record_count:
        raise AssertionError(f"{command.name} wrote no record")
    return entry


def view_of(ledger: Ledger, time: datetime) -> Draft:
    """The ledger as the rules see it, for a read."""
    return Draft(ledger, Origin("read", time), scheme_types=catalog.SCHEMES)
