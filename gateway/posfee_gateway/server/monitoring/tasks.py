"""The gateway's background tasks. Each failure is counted, and each change of outcome is logged."""

import logging
from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge

from posfee_engine.ledger.errors import PosfeeError
from posfee_engine.upkeep import Repeating

log = logging.getLogger(__name__)


class Tasks:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._ok = Gauge(
            "posfee_task_ok",
            "0 if a background task's last run failed.",
            ["task"],
            registry=registry,
        )
        self._failures = Counter(
            "posfee_task_failures_total",
            "Runs of a background task that failed.",
            ["task"],
            registry=registry,
        )

    def repeating(
        self,
        task: str,
        seconds: float,
        job: Callable[[], object],
        unless: Callable[[], bool] | None = None,
    ) -> Repeating:
        """While `unless` holds the job is not run, and its last outcome stands."""
        name, last_reason = task.replace("_", " "), ""
        ok, failures = self._ok.labels(task), self._failures.labels(task)
        ok.set(1)

        def watched() -> None:
            nonlocal last_reason
            if unless and unless():
                return
            reason = _outcome(task, job, last_reason)
            ok.set(not reason)
            if reason:
                failures.inc()
            elif last_reason:
                log.info("%s works again", name, extra={"event": "task_recovered", "task": task})
            last_reason = reason

        return Repeating(name, seconds, watched)


def _outcome(task: str, job: Callable[[], object], last_reason: str) -> str:
    """The reason that it failed, or ""."""
    name, fields = task.replace("_", " "), {"event": "task_failed", "task": task}
    try:
        job()
    except PosfeeError as error:
        if error.reason != last_reason:
            fields["reason"] = error.reason
            log.warning("%s failed: %s (%s)", name, error, error.reason, extra=fields)
        return error.reason
    except Exception:
        log.exception("%s failed", name, extra=fields | {"reason": "INTERNAL"})
        return "INTERNAL"
    return ""
