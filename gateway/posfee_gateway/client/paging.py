"""What the methods that list things share."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Protocol, TypedDict, TypeVar


class Period(TypedDict, total=False):
    # From the first, up to but not including the second. A time with no zone is UTC.
    since: datetime | None
    until: datetime | None


class _Page(Protocol):
    @property
    def next_page_token(self) -> str: ...


_P = TypeVar("_P", bound=_Page)


def pages(fetch: Callable[..., _P]) -> Iterator[_P]:
    """Each page of a method that takes a `page_token`."""
    yield (page := fetch())
    while page.next_page_token:
        yield (page := fetch(page_token=page.next_page_token))
