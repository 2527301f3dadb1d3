"""An entry: everything that one write did.

It holds effects, never the command, so replay runs no rule and correcting a rule never rewrites
history. It also holds the write's records: the journal and the record stream are one log.
Tables name accounts, assets and instruments by index.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import msgspec
from msgspec import Struct

from posfee_engine.ledger.registers import Changes, key_of
from posfee_engine.ledger.tables import Table

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

REQUESTS = "requests"
ROUNDS = "rounds"
TRADES = "trades"
ADJUSTMENTS = "adjustments"


class Claim(Struct, frozen=True, omit_defaults=True):
    """The ID that makes a write happen once."""

    namespace: str
    id: str
    permanent: bool
    # If set, the ID need only be unique within this instrument.
    instrument_id: str = ""

    @property
    def key(self) -> str:
        return key_of(self.instrument_id, self.id) if self.instrument_id else self.id


class Origin(Struct, frozen=True, omit_defaults=True):
    """Who asked for what, and when."""

    command: str
    time: datetime
    actor: str = ""
    claim: Claim | None = None
    # A digest of the command, which tells a retry from another request under the same ID.
    fingerprint: str = ""
    # Entries' times never go back. So on a ledger whose time is ahead of the store's clock, `time`
    # stands still, and this is what that clock said.
    clock_time: datetime | None = None

    @property
    def now(self) -> datetime:
        """The time to measure an age against."""
        return self.clock_time or self.time

    @property
    def round_id(self) -> str:
        return self.claim.id if self.claim and self.claim.namespace == ROUNDS else ""


@dataclass
class Effects:
    """A change to the ledger. A snapshot is the effects that build a ledger from nothing."""

    # Columns: id. They take the next indexes, in order.
    accounts: list[Table] = field(default_factory=list)
    # Columns: asset, account, amount. A table has one asset and names no account twice.
    postings: list[Table] = field(default_factory=list)
    # Columns: account, instrument, size, cost. An entry names no position twice.
    positions: list[Table] = field(default_factory=list)
    registers: Changes = field(default_factory=dict)
    # By asset ID: what came from outside, which is the change in balances less entry costs.
    inflows: dict[str, int] = field(default_factory=dict)


@dataclass
class Entry:
    origin: Origin
    effects: Effects
    # The name of a kind of record, and a table of them. Records are numbered in this order.
    records: list[tuple[str, Table]]
    # By namespace: further IDs, such as trade IDs, that find this entry and may not be used again.
    keys: dict[str, list[str]]
    # What the caller is told, as JSON of bounded size.
    summary: msgspec.Raw

    @property
    def record_count(self) -> int:
        return sum(len(table) for _, table in self.records)
