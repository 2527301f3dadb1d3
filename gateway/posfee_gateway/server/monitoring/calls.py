"""What a finished call leaves behind: counts, timings and at most one line of log."""

import logging
from dataclasses import dataclass
from functools import cache
from typing import Any

import grpc
from prometheus_client import CollectorRegistry, Counter, Histogram

from posfee_engine.ledger.errors import Denied, PosfeeError
from posfee_gateway.server.access.tokens import Role
from posfee_gateway.server.monitoring.refusals import AnonymousRefusals
from posfee_gateway.server.status import Unauthenticated

log = logging.getLogger(__name__)

_ROUND_KINDS = {"RunPositionFeeRound": "position_fee", "RunFundingRound": "funding"}
_CALL_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_ROUND_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120)
# Prometheus sees no increase in a series that is born at 1, so those that alert start at 0.
_ALERTING_REASONS = (
    *("INTERNAL", "TOO_MANY_CALLS", "TOKEN_INVALID", "TOKEN_MISSING", "ROLE_TOO_LOW"),
    *("ADMIN_REQUIRED", "CONSUMER_BOUND", "METHOD_CLOSED"),
    *("STORE_FULL", "STORE_DISK_FULL", "COMMIT_IN_DOUBT", "NOT_ENOUGH_REPLICAS"),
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
        def counter(name: str, meaning: str, *labels: str) -> Any:
            # labels() costs several times what counting does.
            return cache(Counter(name, meaning, labels, registry=registry).labels)

        def histogram(name: str, meaning: str, label: str, buckets: tuple[float, ...]) -> Any:
            return cache(
                Histogram(name, meaning, [label], registry=registry, buckets=buckets).labels
            )

        self._calls = counter("posfee_rpcs_total", "Calls that ended.", "method", "code")
        self._call_seconds = histogram(
            "posfee_rpc_duration_seconds", "Time in a unary call.", "method", _CALL_BUCKETS
        )
        self._rejections = counter("posfee_rejections_total", "Calls refused.", "reason")
        self._round_seconds = histogram(
            "posfee_round_duration_seconds", "Time to commit a round.", "kind", _ROUND_BUCKETS
        )
        self._round_failures = counter(
            "posfee_round_failures_total", "Rounds refused, but for previews and reruns.", "kind"
        )
        self.liquidations = counter(
            "posfee_liquidations_total", "Accounts liquidated by this gateway's rounds.", "asset"
        )
        for reason in _ALERTING_REASONS:
            self._rejections(reason)
        for kind in _ROUND_KINDS.values():
            self._round_seconds(kind)
            self._round_failures(kind)
        self.refusals = AnonymousRefusals()

    def ended(self, call: Call, seconds: float) -> None:
        self._calls(call.method, call.code.name).inc()
        if not call.streaming:
            self._call_seconds(call.method).observe(seconds)
        if call.error:
            self._rejections(call.error.reason).inc()
        if call.method in _ROUND_KINDS and call.request and not call.request.validate_only:
            self._count_round(call, _ROUND_KINDS[call.method], seconds)
        level = self._level_of(call)
        if log.isEnabledFor(level):
            _log_call(level, call, seconds)

    def _count_round(self, call: Call, kind: str, seconds: float) -> None:
        if call.reply:
            self._round_seconds(kind).observe(seconds)
            for total in call.reply.round.assets:
                self.liquidations(total.asset_id).inc(total.liquidated_accounts)
        elif call.error and call.error.details.get("same_request") != "true":
            self._round_failures(kind).inc()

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
