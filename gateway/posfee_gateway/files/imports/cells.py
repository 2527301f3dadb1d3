"""One cell as people type it. A ValueError's message is the cause."""

import re
import unicodedata
from decimal import Context
from enum import StrEnum

from posfee_engine.ledger.limits import MAX_NUMBER_CHARACTERS
from posfee_gateway.files.spreadsheets import FORMULA_STARTS

# Wide enough that no sum or product of a file's numbers is rounded.
UNROUNDED = Context(prec=5_000)


class Exact(str):
    """A value that the file holds as a number, so that it has no notation to doubt."""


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

# Not NFKC, which would also read 10² as 102.
_NARROWED = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u3000\uffe1\uffe5\uffe6\u2212", " £¥₩-"
)
_SYMBOLS = {
    "$": ("USD",),
    "US$": ("USD",),
    "€": ("EUR",),
    "£": ("GBP",),
    "¥": ("JPY", "CNY"),
    "₩": ("KRW",),
    "₹": ("INR",),
    "₿": ("BTC",),
}
_CURRENCY = r"US\$|[$€£¥₩₹₿]|[A-Z]{3,10}"
_CURRENCY_FIRST = re.compile(rf"([(+-]?)\s?({_CURRENCY})\s*([(+-]?[0-9.,].*)")
_CURRENCY_LAST = re.compile(rf"(.*[0-9.,)])\s?({_CURRENCY})(\)?)")
_EITHER_MARK_LINES = re.compile(r"(?:-?(?:[1-9][0-9]{0,2}\.[0-9]{3}|[0-9]*)\n)*+")
_PLAIN_LINES = re.compile(r"(?:(?:-?(?:0|[1-9][0-9]{0,39})(?:\.[0-9]{1,40})?)?\n)*+")


def plain_numbers(texts: list[str]) -> list[str] | None:
    """What `read_number` gives with a point, quickly, if every cell is empty or like -12.50."""
    lines = "\n".join(texts) + "\n"
    if lines.count("\n") != len(texts) or not _PLAIN_LINES.fullmatch(lines):
        return None
    if "." in lines and "0\n" in lines:
        texts = [text.rstrip("0").rstrip(".") if "." in text else text for text in texts]
    return None if "-0" in texts else texts


def may_show_mark(texts: list[str]) -> bool:
    """False only if each cell is empty, whole, or like 1.234, which fits either decimal mark."""
    return not _EITHER_MARK_LINES.fullmatch("\n".join(texts) + "\n")


def has_mark(text: str) -> bool:
    text = narrowed(text)
    return "," in text or "." in text


def narrowed(text: str) -> str:
    """With full-width digits and signs, as East Asian keyboards type them, in their usual form."""
    return text if text.isascii() else text.translate(_NARROWED)


def split_currency(text: str) -> tuple[str, str]:
    """The number and the currency, if any, of a cell such as -$5 or 5 USD."""
    found = _CURRENCY_FIRST.fullmatch(text) or _CURRENCY_LAST.fullmatch(text)
    return (found[1] + found[3], found[2]) if found else (text, "")


def stands_for(currency: str, asset_id: str) -> bool:
    return asset_id.upper() in _SYMBOLS.get(currency, (currency,))


def marks_that_fit(text: str) -> list[DecimalMark]:
    text = _signed(split_currency(narrowed(text))[0])
    return [mark for mark, notation in _NOTATIONS.items() if notation.fullmatch(text)]


def read_number(text: str, mark: DecimalMark | None, *, is_rate: bool = False) -> str:
    """The number with a point and nothing that it can do without: one text for one value."""
    if _WHOLE.fullmatch(text):
        return text
    if len(text) > MAX_NUMBER_CHARACTERS:
        raise ValueError(f"is longer than {MAX_NUMBER_CHARACTERS} characters")
    found = _NOTATIONS[mark or DecimalMark.POINT].fullmatch(_signed(text))
    if not found:
        if mark and (others := marks_that_fit(text)) and mark not in others:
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
    text = text.lower()
    return f"-{text[1:-1]}" if text[:1] == "(" and text[-1] == ")" else text


def _written_out(negative: bool, digits: str, exponent: int) -> str:
    if exponent >= 0:
        whole, part = digits + "0" * exponent, ""
    else:
        digits = digits.rjust(-exponent, "0")
        whole, part = digits[:exponent], digits[exponent:].rstrip("0")
    text = (whole.lstrip("0") or "0") + (f".{part}" if part else "")
    return f"-{text}" if negative and text != "0" else text


def require_value(text: str) -> str:
    """Refuses what a spreadsheet or a database has written in a value's place."""
    if "E+" in text and _SHORTENED.fullmatch(text):
        raise ValueError(
            f"{text!r} is how a spreadsheet shortens a long number, which loses digits; "
            "write it out in full"
        )
    if _NOT_A_VALUE.fullmatch(text):
        raise ValueError(f"{text!r} stands for a missing value")
    return text


def without_spreadsheet_marks(text: str) -> str:
    """A cell of a CSV file as its author meant it."""
    if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS):
        return text[1:]
    return found[1] if text[:1] == "=" and (found := _AS_TEXT.fullmatch(text)) else text


def may_have_spreadsheet_marks(joined: str) -> bool:
    """False only if the two functions above would pass each of these joined cells as it is."""
    return any(sign in joined for sign in ("E+", "#", "N/A", "n/a", "NULL", "\\N", "NaN", "'", "="))


def read_id(text: str) -> str:
    if text.isascii():
        return str(text)
    if "\ufffd" in text or any(unicodedata.category(each) == "Cs" for each in text):
        raise ValueError(f"{text!r} has a character that was lost before the file was saved")
    return text.strip("\u200b\ufeff")


def composed(text: str) -> str:
    """Some systems store an accent apart from its letter, which would make a second ID."""
    return unicodedata.normalize("NFC", text)
