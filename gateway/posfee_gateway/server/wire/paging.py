"""What the requests for lists share: a period, a page's size, and its token."""

import base64
import zlib
from datetime import datetime
from typing import TypeVar

import msgspec

from posfee_engine.ledger.limits import MAX_PAGE_SIZE, MAX_PAGE_TOKEN_BYTES
from posfee_gateway.server.wire.fields import Fields

T = TypeVar("T")


def period(fields: Fields) -> tuple[datetime | None, datetime | None]:
    since, until = fields.time("since"), fields.time("until")
    if since and until and since >= until:
        raise fields.invalid("until", "must be later than since, as it is not included")
    return since, until


def page_size(fields: Fields, default: int = 50, most: int = MAX_PAGE_SIZE) -> int:
    return min(fields.integer("page_size", 0) or default, most)


def next_token(fields: Fields, place: object) -> str:
    """Where the next page starts. It is tied to the request's other fields."""
    return base64.urlsafe_b64encode(msgspec.json.encode([_filters(fields), place])).decode()


def place_in(fields: Fields, kind: type[T]) -> T | None:
    """The place that `next_token` was given, or None on the first page."""
    token: str = fields.message.page_token
    if not token:
        return None
    if len(token) > MAX_PAGE_TOKEN_BYTES:
        raise fields.invalid("page_token", f"is longer than {MAX_PAGE_TOKEN_BYTES:,} bytes")
    try:
        data = base64.urlsafe_b64decode(token)
        filters, rest = msgspec.json.decode(data, type=tuple[int, msgspec.Raw])
        place = msgspec.json.decode(rest, type=kind)
    except (ValueError, RecursionError, msgspec.MsgspecError):
        raise fields.invalid("page_token", "is not one that this method gave") from None
    if filters != _filters(fields):
        raise fields.invalid("page_token", "was given for a request with other filters")
    return place


def _filters(fields: Fields) -> int:
    request = type(fields.message)()
    request.CopyFrom(fields.message)
    request.page_size, request.page_token = 0, ""
    return zlib.crc32(request.SerializeToString(deterministic=True))
