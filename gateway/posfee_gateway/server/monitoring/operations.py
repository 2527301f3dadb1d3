"""Counts of the writes that an operator watches: rounds, reversals, settlements and transfers."""

from collections.abc import Iterable
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram

from posfee_engine.ledger.accounts import is_system
from posfee_engine.ledger.errors import PosfeeError
from posfee_engine.scheduler import Attempt

_POSITION_FEE = "position_fee"
_ROUND_KINDS = {
    "RunPositionFeeRound": _POSITION_FEE,
    "RunFundingRound": "funding",
    "ReverseRound": "reversal",
}
_COUNTED_METHODS = {*_ROUND_KINDS, "SettleInstrument", "TransferBalances"}
_ROUND_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120)


class OperationCounts:
    """Only what this gateway did. Previews and repeats are left out."""

    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, registry=registry)

        self._round_seconds = Histogram(
            "posfee_round_duration_seconds",
            "Time to commit a round or a reversal.",
            ["kind"],
            registry=registry,
            buckets=_ROUND_BUCKETS,
        )
        self._round_failures = counter(
            "posfee_round_failures_total", "Rounds refused, but for previews and reruns.", "kind"
        )
        self._liquidations = counter(
            "posfee_liquidations_total", "Accounts liquidated by this gateway's rounds.", "asset"
        )
        self._settlements = counter("posfee_settlements_total", "Instruments settled.")
        self._transfers = counter(
            "posfee_transfers_total", "Transfers, by the kind of account that paid.", "payer"
        )
        # Prometheus sees no increase in a series that is born at 1, so these start at 0.
        for kind in _ROUND_KINDS.values():
            self._round_seconds.labels(kind)
            self._round_failures.labels(kind)
        for payer in ("system", "customer"):
            self._transfers.labels(payer)

    def expect_liquidations_in(self, asset_ids: Iterable[str]) -> None:
        for asset_id in asset_ids:
            self._liquidations.labels(asset_id)

    def count_call(
        self, method: str, request: Any, reply: Any, error: PosfeeError | None, seconds: float
    ) -> None:
        if method not in _COUNTED_METHODS or request is None or request.validate_only:
            return
        kind = _ROUND_KINDS.get(method)
        if reply is None:
            if kind and error and error.details.get("same_request") != "true":
                self._round_failures.labels(kind).inc()
        elif kind:
            liquidated = {each.asset_id: each.liquidated_accounts for each in reply.round.assets}
            self._count_round(kind, seconds, liquidated)
        elif reply.receipt.repeated:
            return
        elif method == "SettleInstrument":
            self._settlements.inc()
        else:
            self._count_transfers(request)

    def count_slots(self, attempts: Iterable[Attempt]) -> None:
        for attempt in attempts:
            if attempt.outcome:
                assets = attempt.outcome.summary["assets"]
                liquidated = {a["asset_id"]: a["liquidated_accounts"] for a in assets}
                self._count_round(_POSITION_FEE, attempt.seconds, liquidated)
            else:
                self._round_failures.labels(_POSITION_FEE).inc()

    def _count_round(self, kind: str, seconds: float, liquidated: dict[str, int]) -> None:
        self._round_seconds.labels(kind).observe(seconds)
        for asset_id, accounts in liquidated.items():
            self._liquidations.labels(asset_id).inc(accounts)

    def _count_transfers(self, request: Any) -> None:
        from_system = sum(is_system(each.from_account_id) for each in request.transfers)
        self._transfers.labels("system").inc(from_system)
        self._transfers.labels("customer").inc(len(request.transfers) - from_system)
