"""Keeps callers with no valid token from filling the disk through the log.

Each refusal of access has a line of its own, up to a number in a minute that no mistake in a set-up
reaches. The rest of such a flood are counted, in one line a second.
"""

import logging
import threading
import time
from collections import Counter

log = logging.getLogger(__name__)

MAX_ANONYMOUS_LINES_A_MINUTE = 5_000
_HOSTS_NAMED = 10


class AnonymousRefusals:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._lines, self._minute_ends = 0, 0.0
        self._unlogged: Counter[str] = Counter()

    def may_log(self, peer: str) -> bool:
        """If not, the refusal is kept for `flush`."""
        with self._lock:
            if (now := time.monotonic()) >= self._minute_ends:
                self._lines, self._minute_ends = 0, now + 60
            if self._lines < MAX_ANONYMOUS_LINES_A_MINUTE:
                self._lines += 1
                return True
            self._unlogged[peer.rpartition(":")[0]] += 1
            return False

    def flush(self) -> None:
        with self._lock:
            hosts, self._unlogged = self._unlogged, Counter()
        if hosts:
            log.warning(
                "refused %d more calls that had no valid token, most of them from %s",
                hosts.total(),
                ", ".join(f"{host} ({count})" for host, count in hosts.most_common(_HOSTS_NAMED)),
                extra={"event": "calls_refused", "calls": hosts.total()},
            )
