"""What happens around every call of the API: its request is parsed, and its errors are mapped."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from posfee_engine.ledger.errors import Invalid, PosfeeError
from posfee_gateway.status import status_of

log = logging.getLogger(__name__)

API_PREFIX = "/posfee."


class CallInterceptor(grpc.ServerInterceptor):
    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Any],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        handler, method = continuation(handler_call_details), handler_call_details.method
        if handler is None or not method.startswith(API_PREFIX):
            return handler

        def parse(data: bytes) -> Any:
            # Parsed here because gRPC itself answers a malformed request with INTERNAL.
            try:
                return handler.request_deserializer(data)
            except DecodeError:
                raise Invalid("request", "is not this method's message, or is not UTF-8") from None

        def unary(data: bytes, context: grpc.ServicerContext) -> Any:
            with self._call(method, context):
                return handler.unary_unary(parse(data), context)

        def stream(data: bytes, context: grpc.ServicerContext) -> Iterator[Any]:
            with self._call(method, context):
                yield from handler.unary_stream(parse(data), context)

        if handler.response_streaming:
            return grpc.unary_stream_rpc_method_handler(stream, None, handler.response_serializer)
        return grpc.unary_unary_rpc_method_handler(unary, None, handler.response_serializer)

    @contextmanager
    def _call(self, method: str, context: grpc.ServicerContext) -> Iterator[None]:
        try:
            yield
        except PosfeeError as error:
            context.abort_with_status(status_of(error))
        except Exception:
            log.exception("%s failed", method)
            bug = PosfeeError("INTERNAL", "the gateway failed; its log has the cause")
            context.abort_with_status(status_of(bug))
