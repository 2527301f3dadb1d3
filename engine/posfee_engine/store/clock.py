"""Redis's clock: the only one that every gateway shares, and so the one that a ledger goes by."""

import time
from datetime import datetime, timedelta

from posfee_engine.ledger.entries import EPOCH
from posfee_engine.store.connection import Connection


class StoreClock:
    """Call it for Redis's time. Every look at the journal's head sets it, so it needs no round
    trip of its own, and it keeps running while Redis is away."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        # Redis's time, and this process's monotonic time at about that instant.
        self._reading: tuple[datetime, float] | None = None

    def __call__(self) -> datetime:
        if self._reading is None:
            asked = time.monotonic()
            with self._connection.use() as redis:
                self.note(*redis.time(), asked=asked)
        assert self._reading
        then, at = self._reading
        return then + timedelta(seconds=time.monotonic() - at)

    def note(self, seconds: int, microseconds: int, *, asked: float) -> None:
        """Take Redis's answer to a question that was sent at the monotonic time `asked`."""
        told, answered = EPOCH + timedelta(0, seconds, microseconds), time.monotonic()
        if reading := self._reading:
            # Redis answered at some instant in between. If the clock agrees, a slow reply must
            # not set it back.
            instant = reading[1] + (told - reading[0]).total_seconds()
            if asked <= instant <= answered:
                return
        self._reading = told, answered

    def skew(self) -> float:
        """The seconds by which this machine's clock is ahead of Redis's."""
        store_time = self().timestamp()
        return time.time() - store_time
