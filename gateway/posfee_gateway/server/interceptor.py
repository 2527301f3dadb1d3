"""What happens around every call: it is authorized, admitted, parsed, and its outcome reported."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from posfee_engine.ledger.caller import Caller
from posfee_engine.ledger.errors import Invalid, PosfeeError
from posfee_gateway.server.access.guard import Guard, current_token
from posfee_gateway.server.access.roles import method_at, required_role
from posfee_gateway.server.access.tokens import Role, Token
from posfee_gateway.server.lanes import Lanes
from posfee_gateway.server.monitoring.calls import Call, CallMonitor
from posfee_gateway.server.monitoring.health import Health
from posfee_gateway.server.request_size import check_size
from posfee_gateway.server.services.base import current_caller
from posfee_gateway.server.status import code_of, status_of

log = logging.getLogger(__name__)


@dataclass
class CallInterceptor(grpc.ServerInterceptor):
    guard: Guard
    lanes: Lanes
    monitor: CallMonitor
    health: Health

    def __post_init__(self) -> None:
        self._handlers: dict[str, Any] = {}

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Any],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        path = handler_call_details.method
        if path not in self._handlers:
            handler = continuation(handler_call_details)
            if handler is None:
                return None
            self._handlers[path] = self.health.opened(path, handler) or self._guarded(path, handler)
        return self._handlers[path]

    def _guarded(self, path: str, handler: Any) -> Any:
        """The handler as one that takes a stream of requests, which is the same on the wire.

        gRPC would otherwise wait for a whole request, of up to 64 MiB, before any of this ran, so
        a caller with no token could hold a thread and its memory.
        """
        method = method_at(path)
        role, name = required_role(method), path.rpartition("/")[2]
        lane = self.lanes.of(path, role, handler.response_streaming)
        behavior = (
            handler.unary_unary
            or handler.unary_stream
            or handler.stream_unary
            or handler.stream_stream
        )

        def admit(call: Call) -> Token | None:
            call.actor, token = self.guard.identify(call.context)
            self.guard.check(token, role)
            is_admin = token is None or token.role is Role.ADMIN
            # gRPC gives each call a context of its own.
            current_caller.set(Caller(call.actor, is_admin, call.context.is_active))
            current_token.set(token)
            return token

        def run(call: Call, messages: Iterator[bytes]) -> Any:
            requests = (_parsed(handler, method, data) for data in messages)
            if handler.request_streaming:
                return behavior(requests, call.context)
            call.request = next(requests, None)
            if call.request is None:
                raise Invalid("request", "is missing or larger than the gateway accepts")
            return behavior(call.request, call.context)

        def unary(messages: Iterator[bytes], context: grpc.ServicerContext) -> Any:
            with self._reporting(Call(name, role, context)) as call:
                admit(call)
                with lane:
                    call.reply = run(call, messages)
            return call.reply

        def stream(messages: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[Any]:
            with self._reporting(Call(name, role, context, streaming=True)) as call:
                token = admit(call)
                with lane:
                    for reply in run(call, messages):
                        self.guard.check(token, role)
                        yield reply

        if handler.response_streaming:
            return grpc.stream_stream_rpc_method_handler(stream, None, handler.response_serializer)
        return grpc.stream_unary_rpc_method_handler(unary, None, handler.response_serializer)

    @contextmanager
    def _reporting(self, call: Call) -> Iterator[Call]:
        started = time.perf_counter()
        try:
            yield call
            if call.streaming and not call.context.is_active():
                call.code = grpc.StatusCode.CANCELLED
        except (GeneratorExit, grpc.RpcError):
            call.code = grpc.StatusCode.CANCELLED
            raise
        except Exception as error:
            if isinstance(error, PosfeeError):
                # Its frames hold the request and the call, in a cycle that is collected only
                # rarely. Refused requests would pile up until then.
                error.__traceback__ = error.__context__ = error.__cause__ = None
                call.error = error
            else:
                log.exception("%s failed", call.method, extra={"event": "internal_error"})
                call.error = PosfeeError("INTERNAL", "the gateway failed; its log has the cause")
            call.code = code_of(call.error)
            call.context.abort_with_status(status_of(call.error))
        finally:
            self.monitor.ended(call, time.perf_counter() - started)


def _parsed(handler: Any, method: Any, data: bytes) -> Any:
    # Parsed here because gRPC itself answers a malformed request with INTERNAL.
    try:
        check_size(method.input_type, data)
        return handler.request_deserializer(data)
    except DecodeError:
        raise Invalid("request", "is not this method's message, or is not UTF-8") from None
