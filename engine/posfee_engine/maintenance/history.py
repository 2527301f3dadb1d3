"""Reading stored history with every link checked, and naming the entry at fault."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import msgspec
import pyarrow as pa

from posfee_engine.ledger.errors import DataLoss
from posfee_engine.store.format import Head, Header, Stored
from posfee_engine.store.journal import Journal

# What reading raises when the bytes pass their digest, or have none, and still make no sense.
_NONSENSE = (msgspec.MsgspecError, pa.ArrowException, LookupError, ValueError, AssertionError)


def damage(check: str, message: str, sequence: int = 0) -> DataLoss:
    """`sequence` is the first record that cannot be trusted, if the damage has a place."""
    place = {"sequence": sequence} if sequence else {}
    return DataLoss("STORE_DAMAGED", message, check=check, **place)


def name_of(header: Header) -> str:
    origin = header.origin
    claim = f" {origin.claim.id!r}" if origin.claim else ""
    span = f"{header.first_sequence} to {header.last_sequence}"
    return f"the entry at sequences {span} ({origin.command}{claim})"


def bad_entry(header: Header, check: str, problem: str) -> DataLoss:
    return damage(check, f"{name_of(header)} {problem}", header.first_sequence)


@contextmanager
def blaming(check: str, what: str, sequence: int = 0) -> Iterator[None]:
    """Put any failure to read in the block down to `what`."""
    try:
        yield
    except (DataLoss, *_NONSENSE) as error:
        if isinstance(error, DataLoss) and "check" in error.details:
            raise
        cause = error if isinstance(error, DataLoss) else repr(error)
        raise damage(check, f"{what} cannot be read: {cause}", sequence) from None


def linked(entries: Iterable[Stored], after: Head, through: int) -> Iterator[Stored]:
    """The entries, which must run from one head to a sequence with no gap and no broken link."""
    source = iter(entries)
    while after.sequence < through:
        start = after.sequence + 1
        with blaming("chain", f"the entry at sequence {start}", start):
            stored = next(source, None)
        found = stored.header.first_sequence if stored else through + 1
        if found > start or not stored:
            raise damage("chain", f"records {start} to {found - 1} are missing", start)
        if found < start or stored.header.previous != after.hash:
            raise bad_entry(stored.header, "chain", "does not follow the entry before it")
        after = stored.head
        yield stored


def walk(journal: Journal, after: Head, through: int) -> Iterator[Stored]:
    return linked(journal.entries(after.sequence, through), after, through)
