"""An account's statement for a period: an opening balance, each record, and a closing balance."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from google.protobuf.json_format import MessageToDict

from posfee.v1.state_pb2 import GetAccountRequest, GetRoundRequest
from posfee_engine.ledger.decimals import format_units
from posfee_gateway.client import Client
from posfee_gateway.explanations import RoundTerms, explained
from posfee_gateway.files.exports.records import History, Selection, time_text
from posfee_gateway.files.exports.sheets import Row, Type

SCHEMA = {
    "time": Type.TIME,
    "sequence": Type.INTEGER,
    **dict.fromkeys(("kind", "reason", "round_id", "trade_id", "instrument_id"), Type.TEXT),
    "size": Type.INTEGER,
    **dict.fromkeys(("price", "amount"), Type.DECIMAL),
    "asset_id": Type.TEXT,
    **dict.fromkeys(("balance_change", "balance"), Type.DECIMAL),
    **dict.fromkeys(("rate", "cost"), Type.DIGITS),
    "cost_contracts": Type.INTEGER,
    **dict.fromkeys(("from_balance", "from_unrealized_pnl"), Type.DECIMAL),
    **dict.fromkeys(("from_other_instruments", "from_bond", "shortfall"), Type.DECIMAL),
    **dict.fromkeys(("counterparty_account_id", "reversed_round_id"), Type.TEXT),
    **dict.fromkeys(("actor", "write_id", "memo", "text"), Type.TEXT),
}


def statement(
    client: Client,
    account_id: str,
    since: datetime | None,
    until: datetime | None,
    archive_dir: Path | None,
) -> Iterator[Row]:
    now = client.call(GetAccountRequest(account_id=account_id))
    history = History(client, archive_dir, now.sequence)
    # Worked back from today's balance, so that it needs no record from before the period.
    balances = Counter({each.asset_id: _units(each.balance) for each in now.account.balances})
    for row in history.rows(Selection(since=since, account_id=account_id)):
        if "balance_change" in row:
            balances[row["asset_id"]] -= _units(row["balance_change"])

    # A round's lines come together, so only the latest round's terms are kept.
    @lru_cache(1)
    def terms_of(round_id: str) -> RoundTerms:
        summary = client.call(GetRoundRequest(round_id=round_id)).round
        return RoundTerms(MessageToDict(summary, preserving_proto_field_name=True))

    def standing(asset_id: str) -> Row:
        balance = format_units(balances[asset_id], history.decimals[asset_id])
        return {"asset_id": asset_id, "balance": balance}

    def summary(kind: str, time: datetime | None) -> Iterator[Row]:
        for asset_id in sorted(balances):
            yield {"kind": kind, **standing(asset_id)} | ({"time": time_text(time)} if time else {})

    yield from summary("opening_balance", since)
    for row in history.rows(Selection(since=since, until=until, account_id=account_id)):
        if "balance_change" in row:
            balances[row["asset_id"]] += _units(row["balance_change"])
            yield explained(row, terms_of) | standing(row["asset_id"])
    yield from summary("closing_balance", until)


def _units(amount: str) -> int:
    """An amount always has all of its asset's places."""
    return int(amount.replace(".", ""))
