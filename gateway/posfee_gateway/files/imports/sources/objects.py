"""JSON Lines, and a list of objects in a JSON document. No number ever becomes a float."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from typing import Any, TypeAlias

from posfee_gateway.files.imports.cells import Exact
from posfee_gateway.files.imports.columns import IDS, Cell, Chunk, simplified
from posfee_gateway.files.imports.decoding import Text
from posfee_gateway.files.imports.header import Header, Nested
from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.sources import base

# A document is held whole, in about ten times its size. JSON Lines has no such limit.
MAX_DOCUMENT_BYTES = 128 << 20
MAX_JSON_KEYS = 1_000

# An object as its keys and values, which shows a key that comes twice.
_Object: TypeAlias = tuple[tuple[str, Any], ...]
_decode = json.JSONDecoder(
    parse_float=Exact, parse_int=str, parse_constant=str, object_pairs_hook=tuple
).decode
_ARRAY_START = re.compile(r"\s*\[\s*([{\]\[]|$)")
_MORE_PAGES = re.compile(r"(next(page)?)?cursor|next(page)?(token)?|has(more|next)")
_MOST_LEVELS = 8


def is_lines(start: str) -> bool:
    top = start.split("\n")[: base.MAX_TITLE_ROWS + 1]
    return start.lstrip().startswith("{") or any(line.startswith('{"') for line in top)


def is_document(start: str, header: Header) -> bool:
    if _ARRAY_START.match(start):
        return True
    first, _, rest = start.lstrip().partition("\n")
    if not first.startswith("{"):
        # Under a comment, which is then refused as such and not as a header of CSV.
        return rest.split("\n", 1)[0].strip() in ("[", "{")
    if rest.lstrip("\n").startswith("{"):
        return first.rstrip().endswith("[")
    try:
        only = _decode(first)
    except (ValueError, RecursionError):
        return True
    is_a_row = not header.missing_from(_titles_of([only]))
    return not rest.strip() and not is_a_row and any(_lists_in(only))


class _Objects(base.Source):
    def __init__(self, text: Text, header: Header, problems: Problems) -> None:
        super().__init__(header, problems)
        self._text, self.code_page_unknown = text, text.code_page_unknown
        self._titles: set[str] = set()

    def _objects(self, problems: Problems | None) -> Iterator[tuple[int, _Object]]:
        raise NotImplementedError

    def chunks(self, problems: Problems | None) -> Iterator[Chunk]:
        objects = self._objects(problems)
        while found := list(islice(objects, base.CHUNK_ROWS)):
            if not self._titles:
                self._header.settle(_titles_of([each for _, each in found]))
            yield self._chunk(found, problems)

    def _chunk(self, found: list[tuple[int, _Object]], problems: Problems | None) -> Chunk:
        def empty_column() -> list[str]:
            return [""] * len(found)

        rows, start = [row for row, _ in found], 0
        cells, unread = defaultdict[str, Any](empty_column), defaultdict[str, Any](empty_column)
        new_titles: dict[str, int] = {}
        odd_rows = set()
        for titles, run in groupby((self._split(each) for _, each in found), lambda each: each[0]):
            values = [each[1] for each in run]
            names = self._header.match(titles, rows[start])
            for title, name, column in zip(titles, names, zip(*values, strict=True), strict=True):
                if title not in self._titles:
                    new_titles.setdefault(title, rows[start])
                texts, odd = self._texts(column, name)
                (cells[name] if name else unread[title])[start : start + len(values)] = texts
                for row in (rows[start + at] for at in odd):
                    odd_rows.add(row)
                    if problems:
                        problems.add(row, name, "must be a string or a number")
            if len(self._titles) + len(new_titles) > MAX_JSON_KEYS:
                raise self._problems.fatal(f"has more than {MAX_JSON_KEYS:,} different keys")
            start += len(values)
        self._admit(new_titles, rows[0])
        return Chunk(rows, dict(cells), dict(unread)).without(odd_rows)

    def _split(self, pairs: _Object) -> tuple[Sequence[str], Sequence[Any]]:
        titles, values = zip(*pairs, strict=True) if pairs else ((), ())
        if tuple in map(type, values):
            flat = [
                each
                for pair in pairs
                for each in ([pair] if self._header.name_of(pair[0]) else _flattened(*pair))
            ]
            return [title for title, _ in flat], [value for _, value in flat]
        return titles, values

    def _texts(self, values: Sequence[Any], name: str) -> tuple[list[str], list[int]]:
        """The cells, and the places of those that the column cannot take."""
        if set(map(type, values)) == {str}:
            return list(map(str.strip, values)), []
        takes_flags = self._header.columns.all.get(name) is Cell.WORD
        fitting = (str, bool) if takes_flags else str
        odd = [at for at, v in enumerate(values) if not (v is None or isinstance(v, fitting))]
        return list(map(_text, values)), odd if name else []

    def _admit(self, new_titles: dict[str, int], first_row: int) -> None:
        header, titles = self._header, list(new_titles)
        if not self._titles:
            # An object may leave out a number that it has no use for, but never an ID.
            kinds = [header.columns.all[name] for name in header.missing_from(titles)]
            if header.suggestions(titles) or any(kind in IDS for kind in kinds):
                self._problems.raise_any()
                raise header.lacking(titles, first_row)
        for row, run in groupby(titles, new_titles.__getitem__):
            header.refuse_doubtful(list(run), row)
        self._titles.update(titles)


class JsonLines(_Objects):
    def _objects(self, problems: Problems | None) -> Iterator[tuple[int, _Object]]:
        for row, line in enumerate(self._text.lines(), 1):
            try:
                pairs = _decode(line)
                if not isinstance(pairs, tuple):
                    raise ValueError("it holds something else")
            except (ValueError, RecursionError) as error:
                if problems and line.strip():
                    problems.add(row, "", f"is not one JSON object: {getattr(error, 'msg', error)}")
                continue
            yield row, pairs


class JsonDocument(_Objects):
    """A row is an item of the list, counted from 1."""

    def __init__(self, text: Text, wanted_list: str, header: Header, problems: Problems) -> None:
        super().__init__(text, header, problems)
        if text.content.size > MAX_DOCUMENT_BYTES:
            raise problems.fatal(
                f"is a JSON document of more than {MAX_DOCUMENT_BYTES >> 20} MiB; "
                "split it, or write JSON Lines"
            )
        try:
            document = _decode(text.whole())
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, character {error.colno}"
            raise problems.fatal(f"is not whole JSON: {error.msg} at {place}") from None
        except RecursionError:
            raise problems.fatal("is JSON that is nested too deeply") from None
        self._items = self._choose_list(document, wanted_list)
        for title, value in _flattened("", document):
            key = title.rpartition(".")[2]
            is_set = value is True or (isinstance(value, str) and value)
            if is_set and _MORE_PAGES.fullmatch(simplified(key)):
                self.warnings.append(f"{key!r} is set, so the reply may be one page of several")

    def _choose_list(self, document: Any, wanted: str) -> Sequence[Any]:
        lists = dict(_lists_in(document))
        if wanted:
            if wanted not in lists:
                known = ", ".join(filter(None, lists)) or "none with a name"
                raise self._problems.fatal(f"has no list of objects at {wanted!r}; it has {known}")
            return lists[wanted]
        if isinstance(document, tuple) and not self._header.missing_from(_titles_of([document])):
            return [document]
        if not lists:
            raise self._problems.fatal("is JSON with no list of objects in it")
        titles = {path: _titles_of(items[:100]) for path, items in lists.items()}
        missing = {path: len(self._header.missing_from(each)) for path, each in titles.items()}
        fitting = [path for path, count in missing.items() if not count]
        if len(fitting) > 1:
            paths = ", ".join(fitting)
            raise self._problems.fatal(f"has several lists that fit: {paths}; pass --list with one")
        nearest = min(lists, key=lambda at: missing[at] - len(self._header.suggestions(titles[at])))
        return lists[fitting[0] if fitting else nearest]

    def _objects(self, problems: Problems | None) -> Iterator[tuple[int, _Object]]:
        for row, item in enumerate(self._items, 1):
            if isinstance(item, tuple):
                yield row, item
            elif problems:
                problems.add(row, "", "is not a JSON object")


def _flattened(title: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, tuple) and title.count(".") < _MOST_LEVELS:
        for key, inner in value:
            yield from _flattened(Nested(f"{title}.{key}"), inner)
    else:
        yield title, value


def _lists_in(document: Any) -> Iterator[tuple[str, list[Any]]]:
    """Each list that holds an object, by a path such as result.list."""
    for title, value in _flattened("", document):
        if isinstance(value, list) and any(isinstance(item, tuple) for item in value):
            yield title.removeprefix("."), value


def _titles_of(items: Sequence[Any]) -> list[str]:
    pairs = (pair for item in items if isinstance(item, tuple) for pair in item)
    return list(dict.fromkeys(title for pair in pairs for title, _ in _flattened(*pair)))


def _text(value: object) -> str:
    if isinstance(value, Exact):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value).strip()
