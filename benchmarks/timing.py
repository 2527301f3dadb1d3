"""A stopwatch, and medians of trials that take turns."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

K = TypeVar("K")


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def medians(trials: Mapping[K, Callable[[], float]], repeats: int) -> dict[K, float]:
    """Each trial returns its seconds. They take turns, so drift in the machine hits all alike.

    The first turn warms up and is dropped.
    """
    turns = [{name: trial() for name, trial in trials.items()} for _ in range(repeats + 1)]
    return {name: statistics.median(turn[name] for turn in turns[1:]) for name in trials}


def expect(what: str, found: object, wanted: object) -> None:
    """A time means nothing if the work was not done."""
    if found != wanted:
        raise AssertionError(f"{what}: expected {wanted}, found {found}")
