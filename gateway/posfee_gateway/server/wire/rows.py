"""Reading a repeated field a column at a time.

One quick look clears a whole column of ordinary values. Any other goes through `Fields` row by row,
so an error names its row in the same words.
"""

from collections.abc import Callable
from enum import StrEnum
from fractions import Fraction
from operator import attrgetter
from typing import Any, TypeVar

from posfee_engine.ledger.decimals import format_decimal, trimmed_if_plain
from posfee_engine.ledger.limits import MAX_ID_BYTES, MAX_SIZE
from posfee_gateway.server.wire.fields import Fields

Choice = TypeVar("Choice", bound=StrEnum)


class Rows:
    def __init__(self, request: Fields, name: str) -> None:
        self._name, self._messages = name, list(request.repeated(name))

    def __getitem__(self, at: int) -> Fields:
        return Fields(self._messages[at], f"{self._name}[{at}].")

    def column(self, name: str) -> list[Any]:
        """Unchecked."""
        return list(map(attrgetter(name), self._messages))

    def ids(self, name: str, *, optional: bool = False) -> list[str]:
        return self._texts(name, lambda row: row.id(name, optional=optional), optional)

    def account_ids(self, name: str = "account_id") -> list[str]:
        return self._texts(name, lambda row: row.account_id(name), optional=False)

    def memos(self) -> list[str]:
        return self._texts("memo", Fields.memo, optional=True)

    def integers(self, name: str, least: int) -> list[int]:
        values = self.column(name)
        if least <= min(values) and max(values) <= MAX_SIZE:
            return values
        return [self[at].integer(name, least) for at in range(len(values))]

    def amounts(self, name: str) -> list[str]:
        """As `format_decimal` writes them."""
        texts = enumerate(map(trimmed_if_plain, self.column(name)))
        return [text or format_decimal(self[at].amount(name)) for at, text in texts]

    def prices(
        self, name: str, read: Callable[[Fields, str], Fraction | None] = Fields.price
    ) -> list[str]:
        """As `format_decimal` writes them. `read` takes any that is not plainly above zero."""
        texts = enumerate(map(trimmed_if_plain, self.column(name)))
        return [
            text
            if text and text != "0" and text[0] != "-"
            else format_decimal(read(self[at], name))
            for at, text in texts
        ]

    def choices(self, name: str, kind: type[Choice], unset: Choice | None) -> list[Any]:
        numbers = self.column(name)
        chosen = {
            number: self[numbers.index(number)].choice(name, kind) if number else unset
            for number in dict.fromkeys(numbers)
        }
        return list(map(chosen.__getitem__, numbers))

    def _texts(self, name: str, read: Callable[[Fields], str], optional: bool) -> list[str]:
        texts = self.column(name)
        joined = "".join(texts)
        widths = map(len, texts if joined.isascii() else map(str.encode, texts))
        is_ordinary = (
            (optional or all(texts))
            and max(widths) <= MAX_ID_BYTES
            and joined.isprintable()
            and (" " not in joined or list(map(str.strip, texts)) == texts)
        )
        return texts if is_ordinary else [read(self[at]) for at in range(len(texts))]
