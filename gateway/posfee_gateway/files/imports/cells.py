"""One cell as people type it. A ValueError's message is the cause."""

import re
import unicodedata
from enum import StrEnum

from posfee_engine.ledger.limits import MAX_NUMBER_CHARACTERS


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


def _notation(mark: str, other: str) -> re.Pattern[str]:
    # One separator throughout, between groups of three or India's groups of two.
    gap = rf"(?P<gap>[{other} '\u2019\u00a0\u2009\u202f])"
    grouped = (
        rf"[1-9][0-9]{{0,2}}{gap}(?:(?:[0-9]{{3}}(?P=gap))*|(?:[0-9]{{2}}(?P=gap))*)[0-9]{{3}}"
    )
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?[0-9])(?P<whole>[0-9]*|{grouped})"
        rf"(?:[{mark}](?P<part>[0-9]*))?(?:e(?P<exponent>[+-]?[0-9]{{1,3}}))?\s?(?P<unit>%|bps?|)"
    )


_NOTATIONS = {DecimalMark.POINT: _notation(".", ","), DecimalMark.COMMA: _notation(",", ".")}
_PLACES = {"": 0, "%": 2, "bp": 4, "bps": 4}
_WHOLE = re.compile(r"-?[1-9][0-9]{0,17}")
# What a spreadsheet saves in place of 12 digits or more. The other digits are gone.
_SHORTENED = re.compile(r"-?[1-9]([.,][0-9]{1,5})?E\+(1[1-9]|[2-9][0-9])")
_NOT_A_VALUE = re.compile(r"#[A-Z/0]+[!?]|#N/A|#+|N/A|n/a|NULL|\\N|NaN")
_AS_TEXT = re.compile(r'="(.*)"')
# An export puts an apostrophe before these, so that a spreadsheet runs no formula.
FORMULA_STARTS = ("=", "+", "-", "@", "'", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def marks_that_fit(text: str) -> list[DecimalMark]:
    text = _signed(text)
    return [mark for mark, notation in _NOTATIONS.items() if notation.fullmatch(text)]


def read_number(text: str, mark: DecimalMark | None, *, is_rate: bool = False) -> str:
    """The number with a point and nothing that it can do without: one text for one value."""
    if _WHOLE.fullmatch(text):
        return text
    if len(text) > MAX_NUMBER_CHARACTERS:
        raise ValueError(f"is longer than {MAX_NUMBER_CHARACTERS} characters")
    found = _NOTATIONS[mark or DecimalMark.POINT].fullmatch(_signed(text))
    if not found:
        if mark and (others := marks_that_fit(text)):
            raise ValueError(
                f"{text!r} has a decimal {others[0]}, and the file is read with a decimal {mark}; "
                "write all numbers one way, or pass --decimal"
            )
        raise ValueError(f"{text!r} is not a number")
    if mark is None and ("," in text or "." in text):
        raise ValueError(
            f"{text!r} could have a decimal mark or a thousands separator; "
            "pass --decimal point or --decimal comma"
        )
    if found["unit"] and not is_rate:
        raise ValueError(f"{text!r} is a rate, and this column takes a plain number")
    part = found["part"] or ""
    digits = found["whole"].replace(found["gap"] or " ", "") + part
    exponent = int(found["exponent"] or 0) - len(part) - _PLACES[found["unit"]]
    return _written_out(found["sign"] == "-", digits, exponent)


def _signed(text: str) -> str:
    text = text.lower().replace("\u2212", "-")
    return f"-{text[1:-1]}" if text[:1] == "(" and text[-1] == ")" else text


def _written_out(negative: bool, digits: str, exponent: int) -> str:
    if exponent >= 0:
        whole, part = digits + "0" * exponent, ""
    else:
        digits = digits.rjust(-exponent, "0")
        whole, part = digits[:exponent], digits[exponent:].rstrip("0")
    text = (whole.lstrip("0") or "0") + (f".{part}" if part else "")
    return f"-{text}" if negative and text != "0" else text


def without_spreadsheet_marks(text: str) -> str:
    """A cell of a CSV file as its author meant it."""
    if "E+" in text and _SHORTENED.fullmatch(text):
        raise ValueError(
            f"{text!r} is how a spreadsheet shortens a long number, which loses digits; "
            "write it out in full"
        )
    if _NOT_A_VALUE.fullmatch(text):
        raise ValueError(f"{text!r} stands for a missing value")
    if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS):
        return text[1:]
    return found[1] if text[:1] == "=" and (found := _AS_TEXT.fullmatch(text)) else text


def read_id(text: str) -> str:
    if text.isascii():
        return str(text)
    if "\ufffd" in text or any(unicodedata.category(each) == "Cs" for each in text):
        raise ValueError(f"{text!r} has a character that was lost before the file was saved")
    # Some systems store an accent apart from its letter, which would open a second account.
    return unicodedata.normalize("NFC", text.strip("\u200b\ufeff"))
