"""Which failures are worth another try, and how long to wait before it."""

import random
import time

from posfee_gateway.client import errors

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0


def is_passing(error: errors.ClientError) -> bool:
    if isinstance(error, errors.ResourceExhausted):
        return "larger than max" not in str(error)
    # A gateway that stops cancels the calls that it has not finished.
    cancelled = error.reason == "CANCELLED"
    return cancelled or isinstance(error, errors.Unavailable | errors.DeadlineExceeded)


def leaves_doubt(error: errors.ClientError) -> bool:
    """A write that failed like this may have been committed all the same."""
    unanswered = (errors.Unavailable, errors.DeadlineExceeded, errors.ClientError)
    return type(error) in unanswered and error.reason not in (errors.UNREACHABLE, "UNIMPLEMENTED")


class Backoff:
    """Pauses that double, with jitter, for `seconds` from the first failure."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.reset()

    def reset(self) -> None:
        self._give_up: float | None = None
        self._pause = _FIRST_PAUSE

    @property
    def failing(self) -> bool:
        """There has been a failure since the last reset."""
        return self._give_up is not None

    def wait(self) -> bool:
        """Sleep until the next try, or return False if the time is used up."""
        now = time.monotonic()
        if self._give_up is None:
            self._give_up = now + self._seconds
        if now >= self._give_up:
            return False
        time.sleep(min(self._pause * random.uniform(0.5, 1), self._give_up - now))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return True
