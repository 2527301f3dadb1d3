"""What a call can raise: one class for each gRPC status that the gateway uses."""

import re
from collections.abc import Mapping
from typing import ClassVar, cast

import grpc
from google.rpc.error_details_pb2 import ErrorInfo
from grpc_status import rpc_status


class ClientError(Exception):
    """`reason` is an UPPER_SNAKE word for programs, and `metadata` holds the figures.

    If `in_doubt` is set, the write may have happened. Sending it again under `write_id`, its
    request ID or round ID, settles the matter and cannot apply it twice.
    """

    code: ClassVar[grpc.StatusCode] = grpc.StatusCode.INTERNAL

    def __init__(
        self, message: str, reason: str = "", metadata: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.reason = reason or self.code.name
        self.metadata = dict(metadata or {})
        self.in_doubt = False
        self.write_id = ""

    @property
    def field(self) -> str:
        """The request field at fault, such as "adjustments[3].amount", or ""."""
        return self.metadata.get("field", "")

    @property
    def row(self) -> int | None:
        """The index of the row at fault in a batch, such as 3, or None."""
        found = re.search(r"\[(\d+)\]", self.field)
        return int(found[1]) if found else None


class InvalidArgument(ClientError, ValueError):
    """The request is wrong. The client raises it too, before it sends anything."""

    code = grpc.StatusCode.INVALID_ARGUMENT


class NotFound(ClientError):
    """The request names something that the ledger does not hold."""

    code = grpc.StatusCode.NOT_FOUND


class AlreadyExists(ClientError):
    """The request uses an ID that is taken."""

    code = grpc.StatusCode.ALREADY_EXISTS

    @property
    def same_request(self) -> bool:
        """The ID was taken by a request with the same content."""
        return self.metadata.get("same_request") == "true"


class FailedPrecondition(ClientError):
    """The request is sound, and the ledger's present state forbids it."""

    code = grpc.StatusCode.FAILED_PRECONDITION


class OutOfRange(ClientError):
    """The records have been archived, or lie past the end of the journal."""

    code = grpc.StatusCode.OUT_OF_RANGE


class DataLoss(ClientError):
    """The journal is damaged, or is not the history that this reader saw before."""

    code = grpc.StatusCode.DATA_LOSS


class Unauthenticated(ClientError):
    """The token is missing or unknown."""

    code = grpc.StatusCode.UNAUTHENTICATED


class PermissionDenied(ClientError):
    """The token's role does not allow the method."""

    code = grpc.StatusCode.PERMISSION_DENIED


class Unavailable(ClientError):
    """The gateway or its store stayed away for as long as the client retried."""

    code = grpc.StatusCode.UNAVAILABLE


class DeadlineExceeded(ClientError):
    """No try was answered within the time-out."""

    code = grpc.StatusCode.DEADLINE_EXCEEDED


class ResourceExhausted(ClientError):
    """The gateway stayed overloaded, its store is full, or the request is too large."""

    code = grpc.StatusCode.RESOURCE_EXHAUSTED


UNREACHABLE = "GATEWAY_UNREACHABLE"
MAX_REQUEST_BYTES = 64 << 20

_BY_CODE = {kind.code: kind for kind in ClientError.__subclasses__()}
# gRPC tells a call that never left this machine from one that broke off only by its words.
_NEVER_SENT = ("failed to connect to all addresses", "errors resolving", "DNS resolution failed")


def invalid(field: str, problem: str) -> InvalidArgument:
    return InvalidArgument(f"{field}: {problem}", "INVALID_FIELD", {"field": field})


def too_large(size: int) -> ResourceExhausted:
    message = (
        f"the request takes {size:,} bytes, and a gateway accepts at most "
        f"{MAX_REQUEST_BYTES >> 20} MiB; nothing was sent, so split it into smaller requests"
    )
    return ResourceExhausted(message, metadata={"limit": str(MAX_REQUEST_BYTES), "size": str(size)})


def doubt_advice(write_id: str) -> str:
    return f"the write may have happened; to be sure, send it again under its ID, {write_id!r}"


def error_of(failure: grpc.RpcError, target: str) -> ClientError:
    call = cast(grpc.Call, failure)
    kind, message = _BY_CODE.get(call.code(), ClientError), call.details() or ""
    status, info = rpc_status.from_call(call), ErrorInfo()
    if status and any(detail.Unpack(info) for detail in status.details):
        return kind(message, info.reason, info.metadata)
    # A proxy such as HAProxy ends a call by resetting it, which gRPC reports in these two ways.
    if call.code() is grpc.StatusCode.UNKNOWN or (kind is ClientError and "RST_STREAM" in message):
        kind = Unavailable
    if kind is Unavailable and message.startswith(_NEVER_SENT):
        cause = message.rpartition("last error: ")[2].removeprefix("UNKNOWN: ")
        return Unavailable(f"cannot reach a gateway at {target}: {cause}", UNREACHABLE)
    return kind(f"{target}: {message}", call.code().name)
