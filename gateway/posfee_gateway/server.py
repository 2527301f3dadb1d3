"""A running gateway: its store, engine, upkeep and gRPC server, started and stopped in order."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from posfee_engine.engine import Engine
from posfee_engine.ledger.errors import BadSetup, PosfeeError
from posfee_engine.store.embedded import EmbeddedServer
from posfee_engine.store.journal import Journal
from posfee_engine.store.preflight import check_server
from posfee_engine.upkeep import Repeating, tidy
from posfee_gateway.interceptor import CallInterceptor
from posfee_gateway.services.registry import add_services
from posfee_gateway.settings import Settings

log = logging.getLogger(__name__)

MAX_REQUEST_BYTES = 64 << 20
_GRACE_SECONDS = 30
_OPTIONS = (
    # By default a second server would bind the same port without a word.
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
)


class Gateway:
    """`with Gateway(settings) as gateway:` serves at `gateway.target` until the block ends.

    Handlers run on threads, which no deadline or cancel interrupts: a write that has begun is
    committed and applied whatever becomes of its caller.
    """

    engine: Engine

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.target = ""
        self._health = health.HealthServicer()
        self._health_status = health_pb2.HealthCheckResponse.UNKNOWN
        self._service_names: list[str] = []
        self._stopping = threading.Event()
        self._cleanup = ExitStack()

    def __enter__(self) -> "Gateway":
        with ExitStack() as cleanup:
            self.engine = self._open_engine(cleanup)
            self._serve(cleanup)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _open_engine(self, cleanup: ExitStack) -> Engine:
        url = self.settings.redis_url
        if not url:
            embedded = cleanup.enter_context(EmbeddedServer(self.settings.data_dir))
            cleanup.enter_context(Repeating("reviving the embedded server", 0.2, embedded.revive))
            url = embedded.url
        journal = Journal(url, self.settings.ledger)
        cleanup.callback(journal.close)
        check_server(journal.connection)
        engine = Engine(journal, min_replicas=self.settings.min_replicas)
        engine.sync()
        cleanup.enter_context(Repeating("upkeep", 1, lambda: tidy(engine)))
        return engine

    def _serve(self, cleanup: ExitStack) -> None:
        threads = cleanup.enter_context(ThreadPoolExecutor(256, "posfee-call"))
        server = grpc.server(threads, interceptors=[CallInterceptor()], options=_OPTIONS)
        self._service_names = add_services(server, self.engine, self._stopping)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        reflected = [*self._service_names, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(reflected, server)
        try:
            port = server.add_insecure_port(self.settings.listen)
        except RuntimeError:
            message = f"cannot listen on {self.settings.listen}: the address is wrong or in use"
            raise BadSetup("CANNOT_LISTEN", message) from None
        self.target = f"{self.settings.listen.rpartition(':')[0]}:{port}"
        self._set_health(health_pb2.HealthCheckResponse.SERVING)
        server.start()
        cleanup.callback(self._drain, server)
        cleanup.enter_context(Repeating("following the journal", 0.1, self._follow))

    def _follow(self) -> None:
        try:
            self.engine.sync()
        except PosfeeError:
            self._set_health(health_pb2.HealthCheckResponse.NOT_SERVING)
            raise
        self._set_health(health_pb2.HealthCheckResponse.SERVING)

    def _set_health(self, status: int) -> None:
        if status != self._health_status:
            self._health_status = status
            for name in ("", *self._service_names):
                self._health.set(name, status)

    def _drain(self, server: grpc.Server) -> None:
        self._health.enter_graceful_shutdown()
        self._stopping.set()
        server.stop(_GRACE_SECONDS).wait()
