"""A command: a write that has been parsed, and the IDs that make it happen once."""

import hashlib
from collections.abc import Sequence
from datetime import datetime
from typing import ClassVar

from msgspec import Struct

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.entries import REQUESTS, Claim, Origin
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.registers import to_json

KEEP_PREFIX = "keep:"
# Fewer rows than this are decided faster one by one.
MIN_COLUMN_ROWS = 40


class Terms(Struct, frozen=True, omit_defaults=True):
    """A command or a part of one.

    Defaults are left out of its fingerprint, so a retry still matches after a release adds a field.
    """


class NeedsRows(Exception):
    """A batch has a row that is unusual or must be refused, so it cannot be decided as columns."""


class Command(Terms, frozen=True):
    # How entries and records name the command.
    name: ClassVar[str]
    # The request field to blame when the result as a whole is past a limit.
    subject: ClassVar[str] = "request"

    def decide(self, draft: Draft) -> object:
        """Write the command's effects and records, and return its summary, or raise a refusal."""
        raise NotImplementedError

    def suits_columns(self) -> bool:
        """Whether to try `decide_as_columns` first."""
        return False

    def decide_as_columns(self, draft: Draft) -> None:
        """What `decide` does, but faster. After `NeedsRows`, the draft is thrown away."""
        raise NeedsRows

    def claim(self) -> Claim | None:
        """The ID that a round-like command carries itself. Others go by a request ID."""
        return None

    def keys(self) -> dict[str, list[str]]:
        """Further IDs that must be new, by namespace."""
        return {}

    def content(self) -> bytes:
        """What tells a retry from another request. Every release must give the same bytes."""
        return to_json(self)


def origin_of(command: Command, request_id: str, actor: str, time: datetime) -> Origin:
    claim = command.claim()
    if claim is None and request_id:
        claim = Claim(REQUESTS, request_id, permanent=request_id.startswith(KEEP_PREFIX))
    fingerprint = hashlib.sha256(command.name.encode() + command.content()).hexdigest()[:32]
    return Origin(command.name, time, actor, claim, fingerprint)


def require_distinct(ids: Sequence[object], rows_field: str, id_field: str) -> None:
    if len(set(ids)) == len(ids):
        return
    first_row: dict[object, int] = {}
    for row, each in enumerate(ids):
        if (first := first_row.setdefault(each, row)) != row:
            field = f"{rows_field}[{row}].{id_field}"
            raise Invalid(field, f"repeats {rows_field}[{first}]")
