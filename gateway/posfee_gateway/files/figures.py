"""Arrow's decimals as the exact texts that the API writes, with no loop over rows."""

import pyarrow as pa
import pyarrow.compute as pc


def texts(decimals: pa.Array, places: int) -> pa.Array:
    """With this many places, past which each value must have only zeros."""
    kind = decimals.type
    # A decimal with places would be cast to text such as 1E-7, so cast its bare digits.
    whole = (pa.decimal128 if kind.byte_width == 16 else pa.decimal256)(kind.precision, 0)
    signed = decimals.view(whole).cast(pa.string())
    digits = pc.ascii_lpad(pc.ascii_ltrim(signed, "-"), kind.scale + 1, "0")
    if spare := kind.scale - places:
        digits = pc.utf8_slice_codeunits(digits, 0, -spare)
    if places:
        digits = pc.binary_replace_slice(digits, -places, -places, ".")
    negative = pc.starts_with(signed, "-")
    if not pc.any(negative).as_py():
        return digits
    return pc.if_else(negative, pc.binary_replace_slice(digits, 0, 0, "-"), digits)


def trimmed_texts(decimals: pa.Array) -> pa.Array:
    return trimmed(texts(decimals, decimals.type.scale))


def trimmed(numbers: pa.Array) -> pa.Array:
    """Texts without the zeros that end their places."""
    shortened = pc.ascii_rtrim(pc.ascii_rtrim(numbers, "0"), ".")
    return pc.if_else(pc.match_substring(numbers, "."), shortened, numbers)
