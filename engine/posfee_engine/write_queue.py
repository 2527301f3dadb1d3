"""The line of writes. There is no writer thread: the caller at the front works for those behind it.

Each caller waits until its write is settled or it is at the front. There it takes as many writes
from the line as may share a commit, settles them, and wakes whoever is then first.
"""

import threading
from collections import deque
from collections.abc import Callable, Sized
from dataclasses import dataclass, field
from typing import Any, TypeGuard

import msgspec

from posfee_engine.ledger.caller import Caller
from posfee_engine.ledger.entries import REQUESTS, Entry, Origin
from posfee_engine.ledger.errors import PosfeeError, Unavailable
from posfee_engine.rules.command import Command
from posfee_engine.store.locks import STORE_UNAVAILABLE
from posfee_engine.store.receipts import Receipt

# Readers wait while the writes of a shared commit are decided, so these keep that brief.
MAX_SHARED_WRITES, MAX_SHARED_ROWS, MAX_ROWS_TO_SHARE = 64, 256, 64
# Commands that have no rows, and whose work does not grow with the book.
_ONE_ROW_COMMANDS = frozenset(("place_order", "cancel_order", "set_account_benefits"))
_ROWS_FIELDS = {"set_mark_prices": "prices"}
_DEADLINE_CHECK_SECONDS = 0.5


@dataclass(frozen=True)
class Outcome:
    receipt: Receipt
    # None if the request ID had done this already, so that this call did nothing.
    entry: Entry | None

    @property
    def summary(self) -> Any:
        return msgspec.json.decode(self.receipt.summary)


@dataclass(eq=False)
class Write:
    command: Command
    origin: Origin
    caller: Caller
    validate_only: bool
    # The command's further IDs, by namespace.
    keys: dict[str, list[str]]
    result: Outcome | Exception | None = None
    woken: threading.Lock = field(default_factory=threading.Lock)

    def rows_to_share(self) -> int | None:
        """Its number of rows, or None if it needs a commit of its own."""
        command, claim = self.command, self.origin.claim
        if self.validate_only or (claim and claim.namespace != REQUESTS):
            return None
        if command.name in _ONE_ROW_COMMANDS:
            return 1
        rows = getattr(command, _ROWS_FIELDS.get(command.name, command.subject), None)
        if isinstance(rows, str) or not isinstance(rows, Sized):
            return None
        return len(rows) if len(rows) <= MAX_ROWS_TO_SHARE else None

    def ids(self) -> set[tuple[str, str]]:
        found = {(space, each) for space, ids in self.keys.items() for each in ids if each}
        if claim := self.origin.claim:
            found.add((claim.namespace, claim.key))
        return found


def caller_gone() -> Unavailable:
    message = "the call was cancelled or its deadline passed while it queued; nothing was changed"
    return Unavailable("CALLER_GONE", message)


def copy_of(error: Exception) -> Exception:
    """For another thread to raise: an exception keeps the traceback of whoever raises it."""
    if not isinstance(error, PosfeeError):
        return error
    copy = type(error).__new__(type(error), *error.args)
    vars(copy).update(vars(error))
    return copy


class WriteQueue:
    def __init__(self, settle: Callable[[list[Write]], None]) -> None:
        """`settle` gives a result to at least one of the writes. The others keep their places."""
        self._settle = settle
        self._lock = threading.Lock()
        self._line: deque[Write] = deque()
        # Those being settled. The write whose caller does the work is always among them.
        self._working: list[Write] = []

    def __len__(self) -> int:
        return len(self._line) + len(self._working)

    def run(self, write: Write) -> Outcome:
        write.woken.acquire()
        with self._lock:
            if self._working:
                self._line.append(write)
            else:
                self._working = [write]
                write.woken.release()
        while write.result is None:
            self._wait(write)
            if write.result is None:
                self._work()
        if isinstance(write.result, Exception):
            raise write.result
        return write.result

    def _wait(self, write: Write) -> None:
        while not write.woken.acquire(timeout=_DEADLINE_CHECK_SECONDS):
            # Leaving the line at once frees the caller's thread and its request's memory.
            if not write.caller.is_waiting():
                with self._lock:
                    if write in self._line:
                        self._line.remove(write)
                        write.result = caller_gone()
                        return

    def _work(self) -> None:
        with self._lock:
            self._take_sharers()
            group = self._working
        try:
            self._settle(group)
        except BaseException as error:
            self._fail(group, error)
            if not isinstance(error, Exception):
                raise
        finally:
            self._hand_on(group)

    def _take_sharers(self) -> None:
        group, line = self._working, self._line
        if not line or (total := group[0].rows_to_share()) is None:
            return
        ids = group[0].ids()
        while line and len(group) < MAX_SHARED_WRITES:
            rows = line[0].rows_to_share()
            # A write that repeats an ID must find the first use in the journal, so it waits.
            if rows is None or total + rows > MAX_SHARED_ROWS or ids & (own := line[0].ids()):
                return
            total += rows
            ids |= own
            group.append(line.popleft())

    def _fail(self, group: list[Write], error: BaseException) -> None:
        cause = error if isinstance(error, Exception) else RuntimeError("the write was interrupted")
        for write in group:
            if write.result is None:
                write.result = cause if write is group[0] else copy_of(cause)

    def _hand_on(self, group: list[Write]) -> None:
        with self._lock:
            settled = [write for write in group if write.result is not None]
            self._line.extendleft(reversed([write for write in group if write.result is None]))
            # Otherwise each of those in line would wait out a time-out of its own.
            if outage := next(filter(_is_outage, (write.result for write in settled)), None):
                while self._line:
                    settled.append(self._line.popleft())
                    settled[-1].result = copy_of(outage)
            self._working = [self._line.popleft()] if self._line else []
            # The next worker is woken first, so that Redis is not left idle.
            for write in (*self._working, *settled):
                write.woken.release()


def _is_outage(result: object) -> TypeGuard[Unavailable]:
    return isinstance(result, Unavailable) and result.reason == STORE_UNAVAILABLE
