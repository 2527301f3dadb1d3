"""Errors as HTTP statuses and as JSON, whether the gateway or the console gave them."""

from http import HTTPStatus
from typing import Any

from grpc import StatusCode
from starlette.responses import Response

from posfee_gateway.client import ClientError
from posfee_gateway.console.json_messages import json_line

# As google.rpc.Code gives them. Any other is a 500.
_STATUSES = {
    StatusCode.INVALID_ARGUMENT: HTTPStatus.BAD_REQUEST,
    StatusCode.FAILED_PRECONDITION: HTTPStatus.BAD_REQUEST,
    StatusCode.OUT_OF_RANGE: HTTPStatus.BAD_REQUEST,
    StatusCode.UNAUTHENTICATED: HTTPStatus.UNAUTHORIZED,
    StatusCode.PERMISSION_DENIED: HTTPStatus.FORBIDDEN,
    StatusCode.NOT_FOUND: HTTPStatus.NOT_FOUND,
    StatusCode.ALREADY_EXISTS: HTTPStatus.CONFLICT,
    StatusCode.RESOURCE_EXHAUSTED: HTTPStatus.TOO_MANY_REQUESTS,
    StatusCode.UNAVAILABLE: HTTPStatus.SERVICE_UNAVAILABLE,
    StatusCode.DEADLINE_EXCEEDED: HTTPStatus.GATEWAY_TIMEOUT,
}
# Where HTTP has a more exact status than the code's.
_STATUSES_BY_REASON = {
    "BODY_TOO_LARGE": HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    "BODY_TOO_SLOW": HTTPStatus.REQUEST_TIMEOUT,
    "WRONG_CONTENT_TYPE": HTTPStatus.UNSUPPORTED_MEDIA_TYPE,
    "WRONG_HTTP_METHOD": HTTPStatus.METHOD_NOT_ALLOWED,
    "UNIMPLEMENTED": HTTPStatus.NOT_IMPLEMENTED,
}
_HEADERS = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.METHOD_NOT_ALLOWED: {"Allow": "POST"},
}


def status_of(error: ClientError) -> HTTPStatus:
    by_code = _STATUSES.get(error.code, HTTPStatus.INTERNAL_SERVER_ERROR)
    return _STATUSES_BY_REASON.get(error.reason, by_code)


def error_object(error: ClientError) -> dict[str, Any]:
    return {
        "error": {
            "code": error.code.name,
            "reason": error.reason,
            # A message may quote a request, and JSON can spell text that UTF-8 cannot.
            "message": str(error).encode(errors="backslashreplace").decode(),
            "metadata": error.metadata,
            "in_doubt": error.in_doubt,
        }
    }


def json_refusal(error: ClientError) -> Response:
    status = status_of(error)
    return Response(
        json_line(error_object(error)), status, _HEADERS.get(status), "application/json"
    )
