"""Every RPC at POST /posfee.v1.SERVICE/METHOD, as protobuf JSON.

A call is passed on once, as it came: the caller retries, and a duplicate stays a duplicate.
"""

import math
from collections.abc import Iterator
from typing import Any

import grpc
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from posfee_gateway.api import METHODS
from posfee_gateway.client import Client, ClientError, InvalidArgument, NotFound
from posfee_gateway.client.errors import error_of
from posfee_gateway.client.retries import leaves_doubt
from posfee_gateway.console.json_messages import json_line, message_object, parse_message
from posfee_gateway.console.refusals import error_object, json_refusal
from posfee_gateway.console.safety import read_body
from posfee_gateway.console.site import Site, bearer_token, site_of
from posfee_gateway.console.streaming import Relay

MAX_JSON_BYTES = 32 << 20

_BY_PATH = {f"/{each.containing_service.full_name}/{each.name}": each for each in METHODS.values()}
# A stream that follows may have nothing to say for hours, and its caller wants a status.
_FOLLOW_PATIENCE_SECONDS = 1


async def call(request: Request) -> Response:
    site = site_of(request)
    try:
        # Never the sign-in cookie, so that no browser can be led into making a call.
        method, client = _method_of(request), site.client_with(bearer_token(request))
        # Before the body, so that nobody without a token makes the console parse megabytes.
        await run_in_threadpool(site.caller_of, client)
        body = await read_body(request, "application/json", MAX_JSON_BYTES)
        message = await run_in_threadpool(parse_message, body, GetMessageClass(method.input_type))
        if method.server_streaming:
            return _stream(site, client, message)
        return await run_in_threadpool(_unary, client, message)
    except ClientError as error:
        return json_refusal(error)


def _method_of(request: Request) -> Any:
    if (method := _BY_PATH.get(request.scope["path"])) is None:
        raise NotFound("the API has no such service or method", "METHOD_NOT_FOUND")
    if request.method != "POST":
        raise InvalidArgument("call every method with POST", "WRONG_HTTP_METHOD")
    if request.scope["query_string"]:
        # Ignoring "?validate_only=true" would run the write.
        raise InvalidArgument("put every field in the body, and none in the URL", "INVALID_JSON")
    return method


def _unary(client: Client, message: Message) -> Response:
    try:
        reply = client.start(message, client.timeout)
    except grpc.RpcError as failure:
        error = error_of(failure, client.target)
        error.in_doubt = not getattr(message, "validate_only", True) and leaves_doubt(error)
        raise error from None
    return Response(json_line(message_object(reply)), media_type="application/json")


def _stream(site: Site, client: Client, message: Message) -> Response:
    replies = client.start(message, None)

    def lines() -> Iterator[bytes]:
        try:
            for reply in replies:
                yield json_line(message_object(reply))
        except grpc.RpcError as failure:
            raise error_of(failure, client.target) from None

    return Relay(
        lines(),
        {"Content-Type": "application/x-ndjson"},
        site.streams,
        json_refusal,
        last_words=lambda error: json_line(error_object(error)),
        cancel=replies.cancel,
        patience=_FOLLOW_PATIENCE_SECONDS if getattr(message, "follow", False) else math.inf,
    )


ROUTES = [Route("/posfee.{method:path}", call, methods=["POST", "GET", "PUT", "PATCH", "DELETE"])]
