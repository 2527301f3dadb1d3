"""Why a record changed a balance: its terms as fields, and the same in words.

It works on text, as the API writes it, so that the gateway and an export give the same line.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

# A record's `kind`, its common fields and its kind's own. Enums are bare words, such as "TRADE".
Flat: TypeAlias = Mapping[str, str]

_SOURCES = {
    "from_balance": "from the balance",
    "from_unrealized_pnl": "from the position's profit",
    "from_other_instruments": "from other positions' profit",
    "from_bond": "from liquidity bonds",
}
_CHARGE_KINDS = ("position_fee", "funding", "charge_reversal")
_COPIED = (
    *("sequence", "time", "kind", "reason", "asset_id", "balance_change", "round_id", "trade_id"),
    *("instrument_id", "size", "price", "amount", *_SOURCES, "shortfall"),
    *("counterparty_account_id", "actor", "write_id", "memo"),
)
_EXECUTIONS = {
    "PAYMENT_BY_UNREALIZED_PNL": ", to pay a charge from profit",
    "LIQUIDATION": ", in a liquidation",
    "MATCHING_CYCLE": ", in a matching cycle",
    "SETTLEMENT": ", at the final settlement",
}
_TRADE_FEE_PARTS = {
    "maker": "maker",
    "high_volume_rebate": "maker's volume rebate",
    **{name: name for name in ("infrastructure", "liquidity", "treasury", "buyback")},
    "referrer_reward": "referrer",
}
_ORDER_EVENTS = {
    "HELD": "held",
    "RETURNED": "returned",
    "CHARGED": "charged",
    "RELEASED": "released to pay a charge",
}


class RoundTerms:
    """What a statement needs of a round's summary, which must have the API's names."""

    def __init__(self, summary: Mapping[str, Any]) -> None:
        self.reversed_round_id: str = summary.get("reversed_round_id", "")
        self._totals = {each["instrument_id"]: each for each in summary.get("instruments", ())}

    def of(self, kind: str, instrument_id: str) -> dict[str, str]:
        total = self._totals[instrument_id]
        charge = (total["reversed"] if kind == "charge_reversal" else total)["charge"]
        if terms := charge.get("simple_rate"):
            return {"rate": terms["rate"], "price": terms["reference_price"]}
        terms = charge["cost_per_contract"]
        return {"cost": terms["cost"], "cost_contracts": str(terms["contracts"])}


def explained(record: Flat, terms_of: Callable[[str], RoundTerms]) -> dict[str, str]:
    """A statement line but for its balance. What does not apply is left out."""
    line = {name: record[name] for name in _COPIED if record.get(name)}
    if event := record.get("event"):
        line["reason"] = event
    if round_id := record.get("round_id"):
        terms = terms_of(round_id)
        if terms.reversed_round_id:
            line["reversed_round_id"] = terms.reversed_round_id
        if record["kind"] in _CHARGE_KINDS:
            line |= terms.of(record["kind"], record["instrument_id"])
    line["text"] = _WORDINGS.get(record["kind"], _other)({**record, **line})
    return line


def _charge(record: Flat) -> str:
    amount = record["amount"]
    name = "Position rebate" if _is_negative(amount) else "Position fee"
    name = "Funding" if record["kind"] == "funding" else name
    if "reversed_round_id" in record:
        name = f"Corrected {name.lower()}"
    opening = f"{name} on {record['instrument_id']}: {_holding(record)}."
    if _is_negative(amount):
        return f"{opening} Received {_unsigned(amount)}."
    paid = [f"{record[name]} {words}" for name, words in _SOURCES.items() if _has(record, name)]
    sentences = [f"Paid {_listed(paid)}."] if paid else []
    if _has(record, "shortfall"):
        sentences.append(f"The insurance fund paid {record['shortfall']}.")
    return " ".join([opening, *(sentences or ["Nothing to pay."])])


def _charge_reversal(record: Flat) -> str:
    change = record["balance_change"]
    verb = "Took" if _is_negative(change) else "Gave"
    text = (
        f"Round {record['reversed_round_id']} undone on {record['instrument_id']}: "
        f"{_holding(record)}. {verb} back {_unsigned(change)}."
    )
    if _has(record, "shortfall"):
        text += f" The insurance fund got back the {record['shortfall']} that it had paid."
    return text


def _holding(record: Flat) -> str:
    if "rate" in record:
        terms = f"a rate of {record['rate']} on a price of {record['price']}"
    elif record["cost_contracts"] == "1":
        terms = f"{record['cost']} a contract"
    else:
        terms = f"{record['cost']} for each {record['cost_contracts']} contracts"
    return f"{_side(record['size'])} at {terms}"


def _execution(record: Flat) -> str:
    size, reason = record["size"], record.get("reason", "")
    text = (
        f"{'Sold' if _is_negative(size) else 'Bought'} {_unsigned(size)} {record['instrument_id']} "
        f"at {record['price']}{_EXECUTIONS.get(reason, '')}."
    )
    if _has(record, "realized_pnl"):
        realized = record["realized_pnl"]
        text += f" {'Loss' if _is_negative(realized) else 'Profit'} of {_unsigned(realized)}."
    return text


def _trade_fee(record: Flat) -> str:
    parts = [
        f"{words} {record[name]}" for name, words in _TRADE_FEE_PARTS.items() if _has(record, name)
    ]
    text = f"Trade fee of {record['amount']} on {record['instrument_id']}"
    text += f": {', '.join(parts)}." if parts else "."
    for name in ("referral_discount", "volume_discount"):
        if _has(record, name):
            text += f" A {name.replace('_', ' ')} took off {record[name]}."
    return text + _unpaid(record)


def _order_fee(record: Flat) -> str:
    order = f"order {record['order_id']}" if record.get("order_id") else "a fill"
    where = f"{order} on {record['instrument_id']}, with a notional of {record['notional']}"
    if record["event"] == "SKIPPED":
        return f"Skipped {where}: the account could not pay its fee."
    text = f"Fee of {record['amount']} {_ORDER_EVENTS[record['event']]} for {where}."
    if record["event"] == "CHARGED" and _has(record, "from_hold"):
        text += f" The order's hold paid {record['from_hold']}."
    return text + _unpaid(record)


def _unpaid(record: Flat) -> str:
    if not _has(record, "shortfall"):
        return ""
    return f" A further {record['shortfall']} could not be paid."


def _transfer(record: Flat) -> str:
    amount, other = record["amount"], record.get("counterparty_account_id")
    verb, preposition = ("paid", "to") if _is_negative(amount) else ("received", "from")
    reason = _in_words(record["reason"]).replace("Sla ", "SLA ")
    text = f"{reason}{_on(record)}: {verb} {_unsigned(amount)}"
    return f"{text} {preposition} {other}." if other else f"{text}."


def _balance_adjustment(record: Flat) -> str:
    amount = record["amount"]
    return f"{'Withdrawal' if _is_negative(amount) else 'Deposit'} of {_unsigned(amount)}."


def _position_set(record: Flat) -> str:
    if not _has(record, "size"):
        return f"Position on {record['instrument_id']} set to none."
    held = f"{_side(record['size'])} at {record['entry_price']}"
    return f"Position on {record['instrument_id']} set to {held}."


def _balance_reset(record: Flat) -> str:
    return f"The insurance fund paid the {record['amount']} that the account could not."


def _liquidation(record: Flat) -> str:
    count = record["positions"]
    text = (
        f"Liquidated: {count} position{'s' * (count != '1')} and equity of {record['equity']} "
        "passed to the insurance fund."
    )
    return f"{text} The account kept {record['surplus']}." if _has(record, "surplus") else text


def _commitment_change(record: Flat) -> str:
    return (
        f"Liquidity commitment{_on(record)} set to {record['stake']}, "
        f"with a bond of {record['bond']}."
    )


def _liquidity_payout(record: Flat) -> str:
    return (
        f"Liquidity fees{_on(record)}: received {record['net']} of {record['held']} "
        f"after a penalty fraction of {record['penalty']}, and a bonus of {record['bonus']}."
    )


def _other(record: Flat) -> str:
    return f"{_in_words(record['kind'])}{_on(record)}."


_WORDINGS: dict[str, Callable[[Flat], str]] = {
    "position_fee": _charge,
    "funding": _charge,
    "charge_reversal": _charge_reversal,
    "execution": _execution,
    "trade_fee": _trade_fee,
    "order_fee": _order_fee,
    "transfer": _transfer,
    "balance_adjustment": _balance_adjustment,
    "position_set": _position_set,
    "balance_reset": _balance_reset,
    "liquidation": _liquidation,
    "commitment_change": _commitment_change,
    "liquidity_payout": _liquidity_payout,
}


def _has(record: Flat, name: str) -> bool:
    """Whether that number is there and is not zero."""
    return bool(record.get(name, "").strip("-0."))


def _is_negative(number: str) -> bool:
    return number.startswith("-")


def _unsigned(number: str) -> str:
    return number.removeprefix("-")


def _side(size: str) -> str:
    return f"{'short' if _is_negative(size) else 'long'} {_unsigned(size)}"


def _on(record: Flat) -> str:
    return f" on {record['instrument_id']}" if record.get("instrument_id") else ""


def _in_words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _listed(parts: list[str]) -> str:
    *most, last = parts
    return f"{', '.join(most)} and {last}" if most else last
