"""The Prometheus endpoint, and the gauges that are read from the gateway at each scrape."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from posfee_engine.engine import Engine
from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.errors import PosfeeError
from posfee_engine.ledger.instruments import FUNDING_TIMES, POSITION_FEE_TIMES, SETTLEMENTS
from posfee_engine.rules.rounds.schedules import standings
from posfee_engine.store.consumers import Consumers
from posfee_engine.store.usage import usage_of
from posfee_gateway.server.addresses import Address
from posfee_gateway.server.lanes import Lanes
from posfee_gateway.server.monitoring.calls import CallMonitor
from posfee_gateway.server.monitoring.health import Health

_ROUND_TIMES = {"position_fee": POSITION_FEE_TIMES, "funding": FUNDING_TIMES}


@dataclass(eq=False)
class GatewayMetrics(Collector):
    """A scrape costs a step per asset, instrument, schedule and consumer, not per position."""

    engine: Engine
    health: Health
    lanes: Lanes
    monitor: CallMonitor
    counted: CollectorRegistry

    def listen(self, address: Address, cleanup: ExitStack) -> Address:
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        try:
            server, _ = start_http_server(address.port, address.host, registry)
        except OSError as error:
            raise address.refusal(error.strerror) from None
        cleanup.callback(server.server_close)
        cleanup.callback(server.shutdown)
        return replace(address, port=server.server_port)

    def collect(self) -> Iterator[Metric]:
        ledger = {"ledger": self.engine.journal.keys.ledger_name}
        for family in (
            *self._ledger_gauges(),
            *self._schedule_gauges(),
            *self._store_gauges(),
            *self._gateway_gauges(),
            *self._write_gauges(),
            *self.counted.collect(),
        ):
            family.samples = [
                sample._replace(labels={**ledger, **sample.labels})
                for sample in family.samples
                if not sample.name.endswith("_created")
            ]
            yield family

    def _ledger_gauges(self) -> list[Metric]:
        replica, now = self.engine.replica, self.engine.clock()
        # From memory, so that they are there while Redis is not.
        with replica.changed:
            ledger, sequence = replica.ledger, replica.head.sequence
            accounts, ledger_time = len(ledger.accounts), ledger.time
            fund = {
                (asset.id,): ledger.balance(INSURANCE, asset) / 10**asset.decimals
                for asset in ledger.assets.values()
            }
            ages = {
                (instrument_id, kind): _age(time, now)
                for kind, register in _ROUND_TIMES.items()
                for instrument_id in ledger.registers.keys(register)
                if (time := ledger.registers.get(register, instrument_id))
                and not ledger.registers.get(SETTLEMENTS, instrument_id)
            }
        self.monitor.operations.expect_liquidations_in(asset_id for (asset_id,) in fund)
        return [
            _gauge("posfee_sequence", "The last record that this gateway has applied.", sequence),
            _gauge("posfee_accounts", "Accounts, with the ledger's own.", accounts),
            _gauge(
                "posfee_ledger_time_ahead_seconds",
                "How far the last entry's time is ahead of Redis's clock.",
                max(0, (ledger_time - now).total_seconds()),
            ),
            _gauges("posfee_insurance_fund_balance", "In whole currency.", fund, "asset"),
            _gauges(
                "posfee_last_round_age_seconds",
                "Time since the last round of an instrument that has not been settled.",
                ages,
                "instrument",
                "kind",
            ),
        ]

    def _schedule_gauges(self) -> list[Metric]:
        replica, now = self.engine.replica, self.engine.clock()
        with replica.changed:
            found = {(name,): progress for name, _, progress in standings(replica.ledger)}
        return [
            _gauges(
                "posfee_schedule_overdue_seconds",
                "How long a schedule's next slot has been due. 0 until then, and while paused.",
                {key: _age(each.next_slot or now, now) for key, each in found.items()},
                "schedule",
            ),
            _gauges(
                "posfee_schedule_missed_slots",
                "The slots that a schedule has ever missed.",
                {key: each.missed for key, each in found.items()},
                "schedule",
            ),
            # An increase in the count would not show if no gateway was there to be scraped before.
            _gauges(
                "posfee_schedule_last_miss_age_seconds",
                "Time since a schedule last recorded a slot as missed.",
                {
                    key: _age(each.last_missed_time, now)
                    for key, each in found.items()
                    if each.last_missed_time
                },
                "schedule",
            ),
        ]

    def _store_gauges(self) -> list[Metric]:
        # A scrape must not wait on a Redis that is away: that is when the rest matters most.
        if not self.health.store_up:
            return []
        journal = self.engine.journal
        try:
            consumers = Consumers(journal).all()
            archived, _ = journal.archived()
            usage = usage_of(journal)
        except PosfeeError:
            return []
        return [
            _gauges(
                "posfee_consumer_lag_records",
                "Records that a consumer has yet to acknowledge.",
                {(each.id,): each.lag for each in consumers},
                "consumer",
            ),
            _gauges(
                "posfee_consumer_acknowledged_sequence",
                "The last record that a consumer has acknowledged.",
                {(each.id,): each.acknowledged_sequence for each in consumers},
                "consumer",
            ),
            _gauge("posfee_archived_sequence", "The last record that has left Redis.", archived),
            _gauge("posfee_store_memory_bytes", "What all of Redis uses.", usage.memory_bytes),
            _gauge(
                "posfee_store_max_memory_bytes",
                "Redis's maxmemory, or 0 if it has none.",
                usage.max_memory_bytes,
            ),
        ]

    def _gateway_gauges(self) -> list[Metric]:
        lanes = self.lanes.all
        return [
            _gauge("posfee_store_up", "1 while Redis answers.", self.health.store_up),
            _gauge("posfee_journal_diverged", "1 if history was lost.", self.health.diverged),
            _gauge(
                "posfee_clock_skew_seconds",
                "How far this machine's clock is ahead of Redis's.",
                self.engine.journal.clock.skew(),
            ),
            _gauges(
                "posfee_rpcs_in_flight",
                "Calls that hold a place in a lane.",
                {(lane.name,): lane.in_flight for lane in lanes},
                "lane",
            ),
            _gauges(
                "posfee_rpcs_limit",
                "The places in a lane.",
                {(lane.name,): lane.limit for lane in lanes},
                "lane",
            ),
        ]

    def _write_gauges(self) -> list[Metric]:
        engine = self.engine
        return [
            CounterMetricFamily("posfee_commits", "Commits by this gateway.", engine.commits),
            CounterMetricFamily(
                "posfee_committed_writes", "Writes in those commits.", engine.committed_writes
            ),
            _gauge("posfee_queued_writes", "Writes waiting or under way.", engine.queued_writes),
        ]


def _age(time: datetime, now: datetime) -> float:
    return max(0, (now - time).total_seconds())


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(name, meaning, float(value))


def _gauges(name: str, meaning: str, values: Mapping[Any, float], *labels: str) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=labels)
    for key, value in values.items():
        family.add_metric(key, float(value))
    return family
