"""The engine's errors as gRPC statuses with google.rpc.ErrorInfo."""

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from posfee_engine.ledger import errors

DOMAIN = "posfee"

# A status travels in trailers. Past 8 KiB a default client drops it for RESOURCE_EXHAUSTED.
_MAX_TEXT_BYTES = 1_024


class Unauthenticated(errors.PosfeeError):
    """The call has no token, or one that is not in force."""


_CODES = {
    Unauthenticated: grpc.StatusCode.UNAUTHENTICATED,
    errors.Denied: grpc.StatusCode.PERMISSION_DENIED,
    errors.Invalid: grpc.StatusCode.INVALID_ARGUMENT,
    errors.NotFound: grpc.StatusCode.NOT_FOUND,
    errors.AlreadyExists: grpc.StatusCode.ALREADY_EXISTS,
    errors.Refused: grpc.StatusCode.FAILED_PRECONDITION,
    errors.BadSetup: grpc.StatusCode.FAILED_PRECONDITION,
    errors.OutOfRange: grpc.StatusCode.OUT_OF_RANGE,
    errors.Unavailable: grpc.StatusCode.UNAVAILABLE,
    errors.Exhausted: grpc.StatusCode.RESOURCE_EXHAUSTED,
    errors.DataLoss: grpc.StatusCode.DATA_LOSS,
}


def code_of(error: errors.PosfeeError) -> grpc.StatusCode:
    found = (code for kind, code in _CODES.items() if isinstance(error, kind))
    return next(found, grpc.StatusCode.INTERNAL)


def status_of(error: errors.PosfeeError) -> grpc.Status:
    status = status_pb2.Status(code=code_of(error).value[0], message=_clipped(str(error)))
    details = {name: _clipped(value) for name, value in error.details.items()}
    info = error_details_pb2.ErrorInfo(domain=DOMAIN, reason=error.reason, metadata=details)
    status.details.add().Pack(info)
    converted: grpc.Status = rpc_status.to_status(status)
    return converted


def _clipped(text: str) -> str:
    data = text.encode(errors="backslashreplace")
    if len(data) > _MAX_TEXT_BYTES:
        data = data[: _MAX_TEXT_BYTES - 3] + b"..."
    return data.decode(errors="ignore")
