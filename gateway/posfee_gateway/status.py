"""The engine's errors as gRPC statuses with google.rpc.ErrorInfo."""

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from posfee_engine.ledger import errors

DOMAIN = "posfee"

_CODES = {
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
    status = status_pb2.Status(code=code_of(error).value[0], message=str(error))
    info = error_details_pb2.ErrorInfo(domain=DOMAIN, reason=error.reason, metadata=error.details)
    status.details.add().Pack(info)
    converted: grpc.Status = rpc_status.to_status(status)
    return converted
