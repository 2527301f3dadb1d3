"""The API's enums as the words that files hold."""

from typing import Any


def words_of(enum: Any) -> dict[int, str]:
    """Each value's name without the prefix that all share, such as "FEE_MODE_". Zero has none."""
    prefix = enum.values_by_number[0].name.removesuffix("UNSPECIFIED")
    return {value.number: value.name.removeprefix(prefix) for value in enum.values if value.number}
