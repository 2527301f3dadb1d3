"""The columns of exported records, as the API's messages declare them."""

from collections.abc import Collection
from decimal import Decimal
from typing import Any, get_args, get_type_hints

from posfee.v1.records_pb2 import Record
from posfee_gateway.client import models
from posfee_gateway.files.exports.schema import Type

# Each kind's message, by the kind's name.
KINDS: dict[str, Any] = {
    field.name: field.message_type for field in Record.DESCRIPTOR.oneofs_by_name["kind"].fields
}
# These decimals are written with no zeros at their end. Any other is an amount of the row's asset.
PRICES = {
    *("price", "entry_price", "oracle_price"),
    *("entitlement", "fee_bid", "fee_factor", "time_on_book", "penalty"),
}

_COMMON = {
    "sequence": Type.INTEGER,
    "time": Type.TIME,
    **dict.fromkeys(("kind", "round_id", "account_id", "asset_id"), Type.TEXT),
    "balance_change": Type.DECIMAL,
}
_RATES = ("step", "cumulative_rate")

# Programs may read a column by its place, so what a release adds goes after all that was there.
_FIRST_KINDS = (
    *("position_fee", "funding", "rate_step", "execution", "balance_reset", "liquidation"),
    *("balance_adjustment", "position_set", "transfer", "mark_set", "setting_change"),
    *("trade_fee", "order_fee", "matching_cycle"),
    *("commitment_change", "liquidity_status", "stake_below_target", "liquidity_payout"),
)
_ADDED_TO_THOSE = ("surplus", "memo", "adjustment_id", "skipped_orders")
_ADDED_TO_ONE = {("order_fee", "trade_id")}


def column_of(kind: str, field: str) -> str:
    # Other kinds have an amount called `value`.
    return "setting_value" if (kind, field) == ("setting_change", "value") else field


def schema_of(kinds: Collection[str]) -> dict[str, Type]:
    """The common columns, then those of the kinds, or of every kind if none is named."""
    ordered = [kind for kind in dict.fromkeys([*_FIRST_KINDS, *KINDS]) if kind in (kinds or KINDS)]
    fields = [(kind, field) for kind in ordered for field in KINDS[kind].fields]
    fields.sort(key=lambda each: _is_added(each[0], each[1].name))
    return _COMMON | {column_of(kind, field.name): _type_of(field) for kind, field in fields}


def _is_added(kind: str, name: str) -> bool:
    return kind not in _FIRST_KINDS or name in _ADDED_TO_THOSE or (kind, name) in _ADDED_TO_ONE


def _type_of(field: Any) -> Type:
    if field.name in _RATES:
        return Type.DIGITS
    hint = get_type_hints(getattr(models, field.containing_type.name))[field.name]
    if Decimal in (hint, *get_args(hint)):
        return Type.DECIMAL
    return {int: Type.INTEGER, bool: Type.FLAG}.get(hint, Type.TEXT)
