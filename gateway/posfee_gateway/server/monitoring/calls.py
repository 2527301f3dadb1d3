"""What a finished call leaves behind: counts, timings and at most one line of log."""

import logging
from dataclasses import dataclass
from functools import cache
from typing import Any

import grpc
from prometheus_client import CollectorRegistry, Counter, Histogram

from posfee_engine.ledger.errors import Denied, PosfeeError
from posfee_gateway.server.access.tokens import Role
from posfee_gateway.server.monitoring.operations import OperationCounts
from posfee_gateway.server.monitoring.refusals import AnonymousRefusals
from posfee_gateway.server.status import Unauthenticated

log = logging.getLogger(__name__)

_CALL_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
# Prometheus sees no increase in a series that is born at 1, so those that alert start at 0.
_ALERTING_REASONS = (
    *("INTERNAL", "TOO_MANY_CALLS", "TOKEN_INVALID", "TOKEN_MISSING", "ROLE_TOO_LOW"),
    *("ADMIN_REQUIRED", "CONSUMER_BOUND", "METHOD_CLOSED"),
    *("STORE_FULL", "STORE_DISK_FULL", "COMMIT_IN_DOUBT", "NOT_ENOUGH_REPLICAS"),
    "GATEWAY_OUT_OF_MEMORY",
)


@dataclass(slots=True)
class Call:
    method: str
    role: Role | None
    context: grpc.ServicerContext
    streaming: bool = False
    actor: str = ""
    request: Any = None
    reply: Any = None
    code: grpc.StatusCode = grpc.StatusCode.OK
    error: PosfeeError | None = None


class CallMonitor:
    def __init__(self, registry: CollectorRegistry) -> None:
        calls = Counter(
            "posfee_rpcs_total", "Calls that ended.", ["method", "code"], registry=registry
        )
        seconds = Histogram(
            "posfee_rpc_duration_seconds",
            "Time in a unary call.",
            ["method"],
            registry=registry,
            buckets=_CALL_BUCKETS,
        )
        rejections = Counter(
            "posfee_rejections_total", "Calls refused.", ["reason"], registry=registry
        )
        # labels() costs several times what counting does.
        self._calls, self._call_seconds = cache(calls.labels), cache(seconds.labels)
        self._rejections = cache(rejections.labels)
        for reason in _ALERTING_REASONS:
            self._rejections(reason)
        self.operations = OperationCounts(registry)
        self.refusals = AnonymousRefusals()

    def ended(self, call: Call, seconds: float) -> None:
        self._calls(call.method, call.code.name).inc()
        if not call.streaming:
            self._call_seconds(call.method).observe(seconds)
        if call.error:
            self._rejections(call.error.reason).inc()
        self.operations.count_call(call.method, call.request, call.reply, call.error, seconds)
        level = self._level_of(call)
        if log.isEnabledFor(level):
            _log_call(level, call, seconds)

    def _level_of(self, call: Call) -> int:
        if isinstance(call.error, Unauthenticated | Denied):
            logged = call.actor or self.refusals.may_log(call.context.peer())
            return logging.WARNING if logged else logging.DEBUG
        if call.role is Role.ADMIN and not getattr(call.request, "validate_only", False):
            return logging.INFO
        return logging.DEBUG


def _log_call(level: int, call: Call, seconds: float) -> None:
    fields: dict[str, object] = {
        "event": "call",
        "method": call.method,
        "code": call.code.name,
        "seconds": round(seconds, 6),
        "actor": call.actor,
        "peer": call.context.peer(),
    }
    subject = call.method
    for name in ("round_id", "reversal_id", "request_id", "consumer_id"):
        if value := getattr(call.request, name, "")[:128]:
            fields[name] = value
            subject += f" {value!r}"
    outcome = call.code.name
    if call.error:
        fields["reason"] = call.error.reason
        outcome += f" {call.error.reason}: {call.error}"
    caller = f"by {call.actor} from" if call.actor else "from"
    log.log(
        level,
        "%s %s %s in %.3f s: %s",
        subject,
        caller,
        fields["peer"],
        seconds,
        outcome,
        extra=fields,
    )
