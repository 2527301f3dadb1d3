"""What makes an ID or a price well formed, for the gateway and for the tools that prepare input."""

import re
from fractions import Fraction

from posfee_engine.ledger.accounts import is_system
from posfee_engine.ledger.decimals import parse_decimal
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.limits import MAX_ID_BYTES, MAX_PRICE, MAX_SYSTEM_ID_BYTES, PRICE_PLACES

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def checked_id(
    text: str, field: str, *, optional: bool = False, most_bytes: int = MAX_ID_BYTES
) -> str:
    if not text and not optional:
        raise Invalid(field, "is required")
    if len(text.encode()) > most_bytes:
        raise Invalid(field, f"is longer than {most_bytes} bytes")
    if not text.isprintable() and _CONTROL.search(text):
        raise Invalid(field, f"{text!r} has a control character")
    if text != text.strip():
        raise Invalid(field, f"{text!r} starts or ends with a space")
    return text


def checked_account_id(text: str, field: str, *, optional: bool = False) -> str:
    most_bytes = MAX_SYSTEM_ID_BYTES if is_system(text) else MAX_ID_BYTES
    return checked_id(text, field, optional=optional, most_bytes=most_bytes)


def checked_price(text: str, field: str, *, may_be_zero: bool = False) -> Fraction:
    price = parse_decimal(text, field, PRICE_PLACES)
    if price.numerator < 0:
        raise Invalid(field, "must not be negative")
    if price.numerator > MAX_PRICE * price.denominator:
        raise Invalid(field, f"must be at most {MAX_PRICE:,}")
    if not price and not may_be_zero:
        raise Invalid(field, "must be above zero")
    return price
