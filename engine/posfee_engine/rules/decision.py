"""The one way that any command becomes an entry."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial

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
    draft, summary = _drafted(command, partial(Draft, ledger, origin, caller, catalog.SCHEMES))
    schemes(draft).finish()
    entry = draft.finish(summary, command.keys())
    check_limits(ledger, entry, command.subject)
    if created := imbalances(ledger, entry.effects):
        raise AssertionError(f"{command.name} would not conserve money: {created}")
    if not entry.record_count:
        raise AssertionError(f"{command.name} wrote no record")
    return entry


def _drafted(command: Command, new_draft: Callable[[], Draft]) -> tuple[Draft, object]:
    if command.suits_columns():
        with suppress(NeedsRows):
            draft = new_draft()
            command.decide_as_columns(draft)
            return draft, None
    draft = new_draft()
    return draft, command.decide(draft)


def view_of(ledger: Ledger, time: datetime) -> Draft:
    """The ledger as the rules see it, for a read."""
    return Draft(ledger, Origin("read", time), scheme_types=catalog.SCHEMES)
