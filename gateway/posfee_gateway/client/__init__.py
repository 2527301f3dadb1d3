"""The Python client: exact decimals, typed errors, and retries that never apply a write twice."""

from posfee_gateway.client.charges import cost_per, rate_at, rate_at_mark
from posfee_gateway.client.client import Client
from posfee_gateway.client.errors import (
    AlreadyExists,
    ClientError,
    DataLoss,
    DeadlineExceeded,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
    OutOfRange,
    PermissionDenied,
    ResourceExhausted,
    Unauthenticated,
    Unavailable,
)

__all__ = [
    "AlreadyExists",
    "Client",
    "ClientError",
    "DataLoss",
    "DeadlineExceeded",
    "FailedPrecondition",
    "InvalidArgument",
    "NotFound",
    "OutOfRange",
    "PermissionDenied",
    "ResourceExhausted",
    "Unauthenticated",
    "Unavailable",
    "cost_per",
    "rate_at",
    "rate_at_mark",
]
