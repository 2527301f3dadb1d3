"""Columns that say whether a position is long or short."""

import re

from posfee_engine.ledger.errors import Invalid
from posfee_gateway.files.imports.cells import narrowed
from posfee_gateway.files.imports.columns import Cell, Chunk, simplified
from posfee_gateway.files.imports.header import Header, reading_as
from posfee_gateway.files.imports.problems import Problems

LONG, SHORT = 1, -1
# One-way mode's word: the size carries the sign.
_BY_SIGN = 0
_FLAT = 2

_WORDS = {
    **dict.fromkeys(("long", "l", "buy", "b", "bid", "bought", "多", "买", "買"), LONG),
    **dict.fromkeys(("short", "s", "sell", "a", "ask", "sold", "空", "卖", "売"), SHORT),
    **dict.fromkeys(("net", "both"), _BY_SIGN),
    **dict.fromkeys(("", "none", "flat"), _FLAT),
}
_TRUE, _FALSE = ("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0")
_IS_LONG = {**dict.fromkeys(_TRUE, LONG), **dict.fromkeys(_FALSE, SHORT), "": _FLAT}
_IS_SHORT = {**dict.fromkeys(_TRUE, SHORT), **dict.fromkeys(_FALSE, LONG), "": _FLAT}
# A file may have several of these, and then they must agree.
_VOCABULARIES = {
    "side": _WORDS,
    "position_side": _WORDS,
    "is_long": _IS_LONG,
    "is_short": _IS_SHORT,
}

COLUMNS = dict.fromkeys(_VOCABULARIES, Cell.WORD)
ALIASES = {
    **dict.fromkeys(("direction", "bs", "buysell", "ls", "longshort"), "side"),
    **dict.fromkeys(("posside", "holdside"), "position_side"),
    "isbuy": "is_long",
}

# What shows that a column under any other title holds a sign.
_PLUS = r"(open|close)? ?(long|buy)|[lb+]|\+?1|bid|bought|kauf|achat|compra|largo|[多买買].?"
_MINUS = r"(open|close)? ?(short|sell)|[s-]|-1|ask|sold|verkauf|vente|venta|corto|[空卖売].?"
_INWARD = r"deposits?|credit|cr?|in|inflow|received?|\+|\+?1"
_OUTWARD = r"withdraw(als?|n)?|debit|dr?|w|out|outflow|sent|send|-|-1"
_SIGNS = {
    "size": (re.compile(f"(?i){_PLUS}|net|both|none|flat|0|"), re.compile(f"(?i){_MINUS}")),
    "amount": (re.compile(f"(?i){_INWARD}|0|"), re.compile(f"(?i){_OUTWARD}")),
}
_WHOLE_WORDS = re.compile("(?i)short|sell|withdraw|debit")


def says_short(word: str) -> bool:
    return bool(word) and _WORDS.get(_plain(word)) == SHORT


def signed(sizes: list[int], chunk: Chunk, problems: Problems) -> list[int]:
    """The sizes with the signs that the chunk's side columns give them."""
    names = [name for name in _VOCABULARIES if name in chunk.cells]
    if not names:
        return sizes
    words = list(zip(*(chunk[name] for name in names), strict=True))
    sides: dict[tuple[str, ...], int] = {}
    result = []
    for row, size, said in zip(chunk.rows, sizes, words, strict=True):
        try:
            if said not in sides:
                sides[said] = _side_of(dict(zip(names, said, strict=True)))
            result.append(_with_side(size, sides[said], names[0]))
        except Invalid as error:
            problems.blame(row, error)
            result.append(0)
    return result


def _side_of(said: dict[str, str]) -> int:
    sides = set()
    for name, word in said.items():
        vocabulary = _VOCABULARIES[name]
        if _plain(word) not in vocabulary:
            known = "long, short, buy or sell" if vocabulary is _WORDS else "true or false"
            raise Invalid(name, f"{word!r} is not a side; write {known}")
        sides.add(vocabulary[_plain(word)])
    if {LONG, SHORT} <= sides:
        first, *others = said
        raise Invalid(first, f"contradicts {' or '.join(others)}")
    return next(side for side in (LONG, SHORT, _BY_SIGN, _FLAT) if side in sides)


def _with_side(size: int, side: int, name: str) -> int:
    if side == _FLAT and size:
        raise Invalid(name, "must say long or short, as the size is not zero")
    if side == LONG and size < 0:
        raise Invalid("size", f"is negative, which contradicts its {name}: that says long")
    return -abs(size) if side == SHORT else size


def refuse_plus_on_short(chunk: Chunk, problems: Problems) -> None:
    """Takes the cells as written, since reading a number drops its plus sign."""
    sizes = chunk["size"]
    if not any(sign in "".join(sizes) for sign in "+\uff0b"):
        return
    for name in _VOCABULARIES.keys() & chunk.cells.keys():
        for row, size, word in zip(chunk.rows, sizes, chunk[name], strict=True):
            if narrowed(size).startswith("+") and _VOCABULARIES[name].get(_plain(word)) == SHORT:
                cause = f"has a plus sign, which contradicts its {name}: that says short"
                problems.add(row, "size", cause)


def refuse_unread_signs(chunk: Chunk, name: str, header: Header, problems: Problems) -> None:
    """Stop at an unread column of words like buy and sell that would turn a figure negative."""
    if name not in _SIGNS or chunk.cells.keys() & _VOCABULARIES.keys():
        return
    for title, cells in chunk.unread.items():
        if header.is_ignored(title) or not (negatives := _negative_words(set(cells), name)):
            continue
        for row, cell, figure in zip(chunk.rows, cells, chunk[name], strict=True):
            if cell in negatives and figure != "0" and not figure.startswith("-"):
                way = "write withdrawals with a minus sign"
                if "side" in header.columns.all:
                    way = f"pass {reading_as(title, 'side')}"
                cause = (
                    f"would not be read, though {cell!r} may mean that the {name} is negative: "
                    f"{way}, or else pass --ignore-column {title!r}"
                )
                raise problems.fatal(cause, row, title)


def _negative_words(cells: set[str], name: str) -> set[str]:
    """A whole word such as "short" counts anywhere, and a letter only among others of its sort."""
    other, negative = _SIGNS[name]
    negatives = set(filter(negative.fullmatch, cells))
    if not all(map(other.fullmatch, cells - negatives)):
        return set(filter(_WHOLE_WORDS.search, negatives))
    # A lone dash, or -1, is also how people and programs write "nothing".
    is_nothing = negatives <= {"-", "-1"} and not cells & {"+", "1", "+1"}
    return set() if is_nothing else negatives


def _plain(word: str) -> str:
    # The sign of "-1" must not be dropped as punctuation.
    return narrowed(word) if "-" in narrowed(word) else simplified(word) or word
