"""An account's statement for a period: an opening balance, each record, and a closing balance."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from posfee.v1.state_pb2 import GetAccountRequest
from posfee_engine.ledger.decimals import format_units
from posfee_gateway.client import Client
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
            yield {name: row[name] for name in SCHEMA if name in row} | standing(row["asset_id"])
    yield from summary("closing_balance", until)


def _units(amount: str) -> int:
    """An amount always has all of its asset's places."""
    return int(amount.replace(".", ""))
