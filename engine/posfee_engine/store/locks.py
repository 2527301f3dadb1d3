"""A lock for work that waits on Redis."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from posfee_engine.ledger.errors import Unavailable

STORE_UNAVAILABLE = "STORE_UNAVAILABLE"


class FailFastLock:
    """When its holder finds Redis away, those in line are told so too.

    Otherwise each would wait out a time-out of its own, one after another.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._outages = 0
        self._last_outage = ""

    @contextmanager
    def held(self, timeout: float = -1) -> Iterator[bool]:
        """Yields whether the lock was had in time."""
        outages = self._outages
        if not self._lock.acquire(timeout=timeout):
            yield False
            return
        try:
            if self._outages != outages:
                raise Unavailable(STORE_UNAVAILABLE, self._last_outage)
            try:
                yield True
            except Unavailable as error:
                if error.reason == STORE_UNAVAILABLE:
                    self._outages, self._last_outage = outages + 1, str(error)
                raise
        finally:
            self._lock.release()
