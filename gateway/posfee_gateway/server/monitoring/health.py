"""gRPC health checking. It is open to anyone who can connect, since probes carry no token."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from posfee_engine.ledger.errors import DataLoss
from posfee_gateway.server.addresses import Address

# Serving for as long as the process answers. A restart mends neither a store that is away nor a
# journal that has diverged, and would hide the second.
LIVENESS = "liveness"

_STATUS = health_pb2.HealthCheckResponse
_THREADS = 8
_MAX_REQUEST_BYTES = 4_096


class _Servicer(health.HealthServicer):  # type: ignore[misc]
    def List(self, request: Any, context: grpc.ServicerContext) -> Any:
        """The library declares this method and would answer it with a traceback in the log."""
        with self._lock:
            known = {name: _STATUS(status=status) for name, status in self._server_status.items()}
        return health_pb2.HealthListResponse(statuses=known)


class Health:
    def __init__(self, cleanup: ExitStack) -> None:
        self.store_up = self.diverged = False
        self._cleanup = cleanup
        self._threads = cleanup.enter_context(ThreadPoolExecutor(_THREADS, "posfee-health"))
        self._service_names = [health.OVERALL_HEALTH]
        self._servicer = _Servicer()
        self._servicer.set(LIVENESS, _STATUS.SERVING)
        self._publish(ready=False)

    def add_to(self, server: grpc.Server, service_names: list[str]) -> None:
        self._service_names += service_names
        health_pb2_grpc.add_HealthServicer_to_server(self._servicer, server)

    def listen(self, address: Address) -> Address:
        """Serve health and nothing else in plain text, for probes that cannot speak TLS."""
        threads = self._cleanup.enter_context(ThreadPoolExecutor(_THREADS, "posfee-probe"))
        options = (
            ("grpc.so_reuseport", 0),
            ("grpc.max_receive_message_length", _MAX_REQUEST_BYTES),
        )
        server = grpc.server(threads, options=options)
        self.add_to(server, [])
        bound = address.bind(server)
        server.start()
        self._cleanup.callback(lambda: server.stop(0).wait())
        return bound

    def opened(self, path: str, handler: Any) -> Any:
        """A health method's handler on threads that no other call uses. None for other methods."""
        if not path.startswith(f"/{health.SERVICE_NAME}/"):
            return None
        kind = "unary_stream" if handler.response_streaming else "unary_unary"
        # The servicer would set these on its class, which every gateway in a process shares.
        behavior: Any = partial(getattr(handler, kind))
        behavior.experimental_thread_pool = self._threads
        behavior.experimental_non_blocking = handler.response_streaming

        def parse(data: bytes) -> Any:
            """gRPC refuses the call if this returns None."""
            return handler.request_deserializer(data) if len(data) <= _MAX_REQUEST_BYTES else None

        return handler._replace(**{kind: behavior}, request_deserializer=parse)

    def report(self, failure: Exception | None) -> None:
        """Take note of how the latest reading of the journal went."""
        self.diverged = isinstance(failure, DataLoss)
        self.store_up = failure is None or self.diverged
        if self._ready != (failure is None):
            self._publish(ready=failure is None)

    def stop_serving(self) -> None:
        self._publish(ready=False)

    def _publish(self, *, ready: bool) -> None:
        self._ready = ready
        for name in self._service_names:
            self._servicer.set(name, _STATUS.SERVING if ready else _STATUS.NOT_SERVING)
