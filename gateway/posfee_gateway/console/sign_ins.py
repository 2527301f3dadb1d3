"""Who is signed in. A token stays in the console's memory, and a cookie holds only a random key."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

MAX_SIGN_IN_SECONDS = 12 * 3600
# For each token, so that one user cannot push out the others.
MAX_SIGN_INS = 100


@dataclass(frozen=True)
class _SignIn:
    token: str
    ends: float


class SignIns:
    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._by_key: dict[str, _SignIn] = {}
        self._lock = threading.Lock()

    def begin(self, token: str) -> str:
        """Returns the key for the cookie."""
        key, now = secrets.token_urlsafe(32), self._clock()
        with self._lock:
            live = {name: each for name, each in self._by_key.items() if each.ends > now}
            own = [name for name, each in live.items() if each.token == token]
            if len(own) >= MAX_SIGN_INS:
                del live[own[0]]
            self._by_key = live | {key: _SignIn(token, now + MAX_SIGN_IN_SECONDS)}
        return key

    def token_of(self, key: str) -> str | None:
        found = self._by_key.get(key)
        return found.token if found and found.ends > self._clock() else None

    def end(self, key: str) -> None:
        with self._lock:
            self._by_key.pop(key, None)
