"""Parquet, a batch at a time."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from posfee_gateway.files.imports.cells import Exact
from posfee_gateway.files.imports.columns import NUMBERS, Cell, Chunk
from posfee_gateway.files.imports.header import Header
from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.sources import base
from posfee_gateway.files.imports.unpacking import Content


class Parquet(base.Source):
    def __init__(self, content: Content, header: Header, problems: Problems) -> None:
        super().__init__(header, problems)
        self._content = content

    def chunks(self, problems: Problems | None) -> Iterator[Chunk]:
        import pyarrow as pa
        import pyarrow.parquet as pq  # Only here, as it is slow to load.

        try:
            file = pq.ParquetFile(
                self._content.open(), page_checksum_verification=True, buffer_size=1 << 20
            )
            titles, first = file.schema_arrow.names, 1
            if self._header.missing_from(titles):
                raise self._header.lacking(titles, 0)
            self._header.settle(titles)
            self._header.refuse_doubtful(titles, 0)
            names = self._header.match(titles, 0)
            for batch in file.iter_batches(base.CHUNK_ROWS, use_threads=False):
                chunk = Chunk(range(first, first + len(batch)), {})
                first += len(batch)
                for title, name, array in zip(titles, names, batch.columns, strict=True):
                    if name:
                        chunk.cells[name] = self._texts(array, name)
                    else:
                        chunk.unread[title] = _any_texts(array)
                columns = chunk.cells.values()
                no_blank_row = any(map(all, columns))
                yield chunk if no_blank_row else chunk.only(map(any, zip(*columns, strict=True)))
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise self._problems.fatal(f"is not a whole Parquet file ({error})") from None

    def _texts(self, array: Any, name: str) -> list[str]:
        kind, values = self._header.columns.all[name], array.to_pylist()
        exact: set[type] = {type(None), str, int}
        exact |= {Decimal} if kind in NUMBERS else {bool} if kind is Cell.WORD else set()
        if not set(map(type, values)) <= exact:
            wanted = "decimal or string" if kind in NUMBERS else "string"
            cause = f"is of type {array.type}, which cannot be read exactly; write it as {wanted}"
            raise self._problems.fatal(cause, column=name)
        return list(map(_text, values))


def _any_texts(array: Any) -> list[str]:
    import pyarrow as pa

    try:
        # Arrow can write a time in nanoseconds, which Python has no value for.
        array = array.cast(pa.string())
    except pa.ArrowException:
        return [_text(value) for value in array.to_pylist()]
    return [(text or "").strip() for text in array.to_pylist()]


def _text(value: object) -> str:
    if isinstance(value, Decimal):
        return Exact(f"{value:f}")
    return "" if value is None else str(value).strip()
