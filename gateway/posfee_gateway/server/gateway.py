"""A running gateway: its store, engine, upkeep and listeners, started and stopped in order."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import grpc
from grpc_health.v1 import health
from grpc_reflection.v1alpha import reflection
from prometheus_client import CollectorRegistry

from posfee_engine.engine import Engine
from posfee_engine.ledger.limits import MAX_REQUEST_BYTES
from posfee_engine.maintenance.retention import Archiver
from posfee_engine.scheduler import Scheduler
from posfee_engine.store.embedded import EmbeddedServer
from posfee_engine.store.journal import Journal
from posfee_engine.store.keys import Keys
from posfee_engine.store.preflight import check_server, watch_server
from posfee_engine.upkeep import Repeating, tidy
from posfee_gateway.server.access.guard import Guard
from posfee_gateway.server.access.secret_files import with_password
from posfee_gateway.server.access.tls import Certificates
from posfee_gateway.server.interceptor import CallInterceptor
from posfee_gateway.server.lanes import Lanes
from posfee_gateway.server.monitoring.calls import CallMonitor
from posfee_gateway.server.monitoring.health import Health
from posfee_gateway.server.monitoring.metrics import GatewayMetrics
from posfee_gateway.server.monitoring.tasks import Tasks
from posfee_gateway.server.services.base import Runtime
from posfee_gateway.server.services.registry import add_services
from posfee_gateway.server.settings import Settings

log = logging.getLogger(__name__)

_RELOAD_SECONDS = 0.5
# Threads that no lane can fill, so that a refusal never waits.
_SPARE_THREADS = 16
# For replies to leave once their handlers have returned.
_FLUSH_SECONDS = 2


class Gateway:
    """`with Gateway(settings) as gateway:` serves at `gateway.target` until the block ends.

    Handlers run on threads, which no deadline or cancel interrupts: a write that has begun is
    committed and applied whatever becomes of its caller.
    """

    engine: Engine

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # Each is HOST:PORT once it listens.
        self.target = self.metrics_target = self.health_target = ""
        self._addresses = settings.addresses()
        self.lanes = Lanes(settings)
        self._counted = CollectorRegistry()
        self._tasks = Tasks(self._counted)
        self._stopping = threading.Event()
        self._cleanup = ExitStack()

    def __enter__(self) -> "Gateway":
        # Whatever can be wrong with a setting shows before a large ledger is loaded.
        Keys(self.settings.ledger)
        for address in self._addresses.values():
            address.check_free()
        with ExitStack() as cleanup:
            guard, credentials = self._open_access(cleanup)
            self._health = Health(cleanup)
            if probes := self._addresses.get("health_listen"):
                self.health_target = str(self._health.listen(probes))
            self.engine = self._open_engine(cleanup)
            self._serve(cleanup, guard, credentials)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _open_access(self, cleanup: ExitStack) -> tuple[Guard, grpc.ServerCredentials | None]:
        settings = self.settings
        guard = Guard(settings.access_file, mutual_tls=bool(settings.client_ca))
        if settings.access_file:
            self._repeat("access_reload", _RELOAD_SECONDS, guard.reload, cleanup)
        if not (settings.server_cert and settings.server_key):
            return guard, None
        certificates = Certificates(settings.server_cert, settings.server_key, settings.client_ca)
        self._repeat("tls_reload", _RELOAD_SECONDS, certificates.reload, cleanup)
        return guard, certificates.credentials()

    def _repeat(
        self, task: str, seconds: float, job: Callable[[], object], cleanup: ExitStack
    ) -> None:
        cleanup.enter_context(self._tasks.repeating(task, seconds, job))

    def _open_engine(self, cleanup: ExitStack) -> Engine:
        url = with_password(self.settings.redis_url, self.settings.redis_password_file)
        if not url:
            embedded = cleanup.enter_context(EmbeddedServer(self.settings.data_dir))
            cleanup.enter_context(Repeating("reviving the embedded server", 0.2, embedded.revive))
            url = embedded.url
        journal = Journal(url, self.settings.ledger)
        cleanup.callback(journal.close)
        check_server(journal.connection)
        watch = partial(watch_server, journal.connection)
        cleanup.enter_context(Repeating("checking Redis", 1, watch))
        replicas, witness_file = self.settings.min_replicas, self.settings.witness_file
        engine = Engine(journal, min_replicas=replicas, witness_file=witness_file)
        cleanup.callback(engine.close)
        engine.sync()
        self._repeat("upkeep", 1, lambda: tidy(engine), cleanup)
        return engine

    def _serve(
        self, cleanup: ExitStack, guard: Guard, credentials: grpc.ServerCredentials | None
    ) -> None:
        monitor = CallMonitor(self._counted)
        cleanup.callback(monitor.refusals.flush)
        cleanup.enter_context(Repeating("logging refusals", 1, monitor.refusals.flush))
        places = sum(lane.limit for lane in self.lanes.all)
        threads = cleanup.enter_context(ThreadPoolExecutor(places + _SPARE_THREADS, "posfee-call"))
        interceptor = CallInterceptor(guard, self.lanes, monitor, self._health)
        server = grpc.server(threads, interceptors=[interceptor], options=self._options())
        archiver = Archiver(self.engine, self.settings.retention())
        retention = self._tasks.repeating("retention", 1, archiver.keep_up, archiver.is_resting)
        cleanup.enter_context(retention)
        runtime = Runtime(self.engine, archiver, self._stopping)
        self._repeat("reports", 1, runtime.reporting.keep_up, cleanup)
        service_names = add_services(server, runtime)
        self._health.add_to(server, service_names)
        reflected = [*service_names, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(reflected, server)
        self.target = str(self._addresses["listen"].bind(server, credentials))
        self._health.report(None)
        server.start()
        cleanup.callback(self._drain, server)
        cleanup.enter_context(Repeating("following the journal", 0.1, self._follow))
        scheduler, count_slots = Scheduler(self.engine), monitor.operations.count_slots
        self._repeat("schedules", 1, lambda: count_slots(scheduler.tick()), cleanup)
        if address := self._addresses.get("metrics_listen"):
            metrics = GatewayMetrics(self.engine, self._health, self.lanes, monitor, self._counted)
            self.metrics_target = str(metrics.listen(address, cleanup))

    def _options(self) -> list[tuple[str, int]]:
        return [
            # By default a second server would bind the same port without a word.
            ("grpc.so_reuseport", 0),
            ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
            # Pings keep a quiet stream open through proxies, and free a vanished client's place.
            ("grpc.keepalive_time_ms", self.settings.keepalive * 1_000),
            ("grpc.keepalive_timeout_ms", 60_000),
            ("grpc.keepalive_permit_without_calls", 1),
            ("grpc.http2.max_pings_without_data", 0),
            # By default a client that pings more than once in five minutes is cut off.
            ("grpc.http2.min_ping_interval_without_data_ms", 500),
        ]

    def _follow(self) -> None:
        try:
            self.engine.sync()
        except Exception as failure:
            self._health.report(failure)
            raise
        self._health.report(None)

    def _drain(self, server: grpc.Server) -> None:
        self._health.stop_serving()
        self._stopping.set()
        stopped = server.stop(self.settings.shutdown_grace)
        try:
            # A health watch never ends by itself, so only the lanes' calls are waited for.
            while not (stopped.wait(0.05) or self.lanes.idle):
                pass
            stopped.wait(_FLUSH_SECONDS)
        finally:
            server.stop(0).wait()
