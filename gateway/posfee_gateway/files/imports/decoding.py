"""A text file's encoding: what it marks or proves, and never a guess that could change an ID."""

import codecs
import functools
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

from posfee_gateway.files.imports.problems import Problems
from posfee_gateway.files.imports.unpacking import Content

MAX_LINE_CHARACTERS = 1 << 16
# Stands for a file that is not Unicode and names no code page.
UNKNOWN_CODE_PAGE = "latin-1"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BLOCK_CHARACTERS = 1 << 18
_LATIN_CODE_PAGES = ("cp1250", "cp1252", "cp1254", "cp1257")
_UNDECODED = re.compile("[\udc80-\udcff]")


def encoding_of(content: Content, given: str) -> str:
    start = content.open().read(64)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given:
        return given
    if start.count(0) > len(start) // 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    file = content.open()
    try:
        for _ in codecs.iterdecode(iter(lambda: file.read(1 << 20), b""), "utf-8"):
            pass
    except UnicodeDecodeError:
        return UNKNOWN_CODE_PAGE
    return "utf-8"


class Text:
    """A file's content as text, which can be read from its start any number of times."""

    def __init__(self, content: Content, given_encoding: str, problems: Problems) -> None:
        self.content, self._problems = content, problems
        self.encoding = encoding_of(content, given_encoding)
        self.code_page_unknown = self.encoding == UNKNOWN_CODE_PAGE and not given_encoding

    def start(self) -> str:
        """Enough to tell the format by."""
        with self._opened() as text:
            return text.read(2 * MAX_LINE_CHARACTERS).removeprefix("\ufeff")

    def whole(self) -> str:
        with self._opened() as text:
            whole = text.read().removeprefix("\ufeff")
        self._require_decoded(whole, 0)
        return whole

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(self._blocks())

    def _blocks(self) -> Iterator[list[str]]:
        rows_before = 0
        with self._opened() as text:
            while block := text.read(_BLOCK_CHARACTERS):
                block += text.readline(MAX_LINE_CHARACTERS + 1)
                self._require_decoded(block, rows_before)
                lines = io.StringIO(block).readlines()
                if len(longest := max(lines, key=len)) > MAX_LINE_CHARACTERS:
                    cause = f"is longer than {MAX_LINE_CHARACTERS:,} characters"
                    raise self._problems.fatal(cause, rows_before + lines.index(longest) + 1)
                rows_before += len(lines)
                yield (
                    [line.removeprefix("\ufeff") for line in lines] if "\ufeff" in block else lines
                )

    def _require_decoded(self, block: str, rows_before: int) -> None:
        if not block.isascii() and (found := _UNDECODED.search(block)):
            row = rows_before + block.count("\n", 0, found.start()) + 1
            cause = f"is not {self.encoding} text; name another with --encoding"
            raise self._problems.fatal(cause, row)

    @contextmanager
    def _opened(self) -> Iterator[io.TextIOWrapper]:
        try:
            yield io.TextIOWrapper(self.content.open(), self.encoding, "surrogateescape")
        except UnicodeError:
            raise self._problems.fatal(
                f"is not {self.encoding} text, or has been cut short"
            ) from None


def reads_alike_in_any_code_page(text: str) -> bool:
    """True for José or Müller: Latin words, whose accents every Latin code page agrees on."""
    return all(
        word.isascii() or (re.search("[A-Za-z]", word) and all(map(_is_agreed, word)))
        for word in text.split(" ")
    )


@functools.cache
def _is_agreed(character: str) -> bool:
    byte = character.encode(UNKNOWN_CODE_PAGE, "replace")
    agreed = all(byte.decode(page, "replace") == character for page in _LATIN_CODE_PAGES)
    return character.isascii() or (agreed and character.isalpha())
