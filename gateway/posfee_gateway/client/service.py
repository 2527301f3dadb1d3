"""What the typed methods of every service share."""

from typing import TypedDict, TypeVar

from google.protobuf.message import Message

from posfee_gateway.client.connection import Connection
from posfee_gateway.client.model import Model, build
from posfee_gateway.client.models import Receipt

_R = TypeVar("_R", bound=Model)


class WriteOptions(TypedDict, total=False):
    # Made up if left out. Give your own to make the write safe to repeat after your own crash.
    request_id: str | None
    # Check the request and change nothing.
    validate_only: bool


class RoundOptions(TypedDict, total=False):
    # Return the summary and change nothing.
    validate_only: bool
    # If this same request has used the ID already, return that result and raise nothing.
    exist_ok: bool


class ServiceMethods(Connection):
    def _ask(
        self, result: type[_R], request: type[Message], part: str = "", /, **fields: object
    ) -> _R:
        """Call a method, and return its response, or one `part` of it, as a model."""
        exist_ok = bool(fields.pop("exist_ok", False))
        response = self.call(build(request, **fields), exist_ok=exist_ok)
        return result.from_message(getattr(response, part) if part else response)

    def _write(self, request: type[Message], /, **fields: object) -> Receipt:
        return self._ask(Receipt, request, "receipt", **fields)
