"""Who asks for a write. Only the name is stored."""

from collections.abc import Callable
from dataclasses import dataclass


def _always() -> bool:
    return True


@dataclass(frozen=True)
class Caller:
    # The name of its token, or empty without authentication.
    name: str = ""
    is_admin: bool = True
    # False once it has cancelled or its deadline has passed.
    is_waiting: Callable[[], bool] = _always


ANYONE = Caller()
