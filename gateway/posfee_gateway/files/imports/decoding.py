"""A text file's encoding: what it marks or proves, and never a guess that could change an ID."""

import codecs
import functools
import io
import re
from collections.abc import Iterator
from typing import IO

from posfee_gateway.files.imports.problems import Problems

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
_NOT_TEXT = {
    b"PK\x03\x04": "is a workbook or a ZIP archive: save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook: save the sheet as CSV",
    b"\x1f\x8b": "is compressed with gzip: unpack it first",
}
_LATIN_CODE_PAGES = ("cp1250", "cp1252", "cp1254", "cp1257")
_UNDECODED = re.compile("[\udc80-\udcff]")


def encoding_of(file: IO[bytes], given: str, problems: Problems) -> str:
    file.seek(0)
    start = file.read(64)
    for magic, cause in _NOT_TEXT.items():
        if start.startswith(magic):
            raise problems.fatal(cause)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given:
        return given
    if start.count(0) > len(start) // 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    file.seek(0)
    try:
        for _ in codecs.iterdecode(iter(lambda: file.read(1 << 20), b""), "utf-8"):
            pass
    except UnicodeDecodeError:
        return UNKNOWN_CODE_PAGE
    return "utf-8"


def lines_of(file: IO[bytes], encoding: str, problems: Problems) -> Iterator[str]:
    file.seek(0)
    text, row = io.TextIOWrapper(file, encoding, "surrogateescape"), 0
    try:
        while line := text.readline(MAX_LINE_CHARACTERS + 1):
            row += 1
            if len(line) > MAX_LINE_CHARACTERS:
                raise problems.fatal(f"is longer than {MAX_LINE_CHARACTERS:,} characters", row)
            if not line.isascii() and _UNDECODED.search(line):
                raise problems.fatal(f"is not {encoding} text; name another with --encoding", row)
            yield line.removeprefix("\ufeff")
    except UnicodeError:
        raise problems.fatal(f"is not {encoding} text, or has been cut short") from None
    finally:
        if not file.closed:
            text.detach()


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
