"""Accounts as protobuf messages, and as Arrow batches."""

from collections.abc import Iterator
from functools import lru_cache
from operator import attrgetter

import numpy as np
import pyarrow as pa

from posfee.v1 import ledger_pb2
from posfee.v1.state_pb2 import AccountFunds, StreamStateBatchesResponse, StreamStateOfWorldResponse
from posfee_engine.ledger.accounts import ESCROW_PREFIX
from posfee_engine.ledger.decimals import format_trimmed
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import PRICE_PLACES
from posfee_engine.ledger.margin import Exposure, Valuation
from posfee_engine.ledger.records import Field
from posfee_engine.ledger.tables import Table
from posfee_engine.records.arrow import Columns
from posfee_engine.rules.seam import schemes
from posfee_engine.state.sheets import BALANCE_FIELDS, POSITION_FIELDS, Sheet
from posfee_gateway.server.wire.columns import Values, ipc_stream, set_columns
from posfee_gateway.server.wire.replies import MESSAGE_BYTES

# A row is under 500 bytes, and the account that ends a message is under 1 MiB.
ROWS_PER_MESSAGE = 4_000


def account_message(ledger: Ledger, account: int, only: Asset | None = None) -> ledger_pb2.Account:
    """One account by itself, for which a loop is quicker than columns."""
    message = ledger_pb2.Account(id=ledger.accounts.ids[account])
    totals = {index: Exposure() for index, each in ledger.balances.items() if each.has(account)}
    held = ledger.positions.of_account(account)
    if only:
        totals = {only.index: Exposure()}
        held = {at: each for at, each in held.items() if ledger.instrument_at[at].asset == only}
    for index in sorted(held, key=lambda index: ledger.instrument_at[index].id):
        instrument, position = ledger.instrument_at[index], held[index]
        asset = instrument.asset
        own = Valuation(instrument, ledger.mark(instrument)).exposure(position)
        totals[asset.index] = totals.get(asset.index, Exposure()).plus(own)
        message.positions.add(
            instrument_id=instrument.id,
            size=position.size,
            entry_price=format_trimmed(instrument.implied_price(*position), PRICE_PLACES),
            unrealized_pnl=asset.format(own.unrealized_pnl),
            entry_cost=asset.format(position.cost),
        )
    for index in sorted(totals, key=lambda index: ledger.asset_at[index].id):
        asset, total, balance = (
            ledger.asset_at[index],
            totals[index],
            ledger.balances[index].get(account),
        )
        message.balances.add(
            asset_id=asset.id,
            balance=asset.format(balance),
            unrealized_pnl=asset.format(total.unrealized_pnl),
            equity=asset.format(balance + total.unrealized_pnl),
            initial_margin=asset.format(total.initial_margin),
            maintenance_margin=asset.format(total.maintenance_margin),
        )
    return message


def funds_message(draft: Draft, account_id: str, asset: Asset) -> AccountFunds:
    seam = schemes(draft)
    held = seam.held(account_id, asset) if seam.holds_money_in(asset) else 0
    reserved = seam.reserved(account_id, asset)
    equity = draft.balance(account_id, asset) + draft.exposure(account_id, asset).unrealized_pnl
    free = draft.free_collateral(account_id, asset) - reserved
    return AccountFunds(
        asset_id=asset.id,
        held=asset.format(held),
        owned=asset.format(equity + held),
        reserved=asset.format(reserved),
        withdrawable=asset.format(0 if account_id.startswith(ESCROW_PREFIX) else max(0, free)),
    )


def accounts_response(sheet: Sheet, ledger: Ledger, sequence: int) -> StreamStateOfWorldResponse:
    run = sheet.accounts
    counts = (
        np.bincount(table["account"].array - run.start, minlength=len(run)).tolist()
        for table in (sheet.balances, sheet.positions)
    )
    # One parse makes every message, empty, and then whole columns fill them.
    reply = StreamStateOfWorldResponse(sequence=sequence)
    reply.MergeFromString(b"".join(map(_empty_account, *counts)))
    accounts = reply.accounts[:]
    set_columns(accounts, {"id": ledger.accounts.ids[run.start : run.stop]})
    for kind, table, fields in _tables(sheet):
        if len(table):
            values = Values(table, ledger)
            rows = [row for each in map(attrgetter(kind), accounts) for row in each[:]]
            set_columns(rows, {name: values.of(name, field) for name, field in fields.items()})
    return reply


@lru_cache(maxsize=1_024)
def _empty_account(balances: int, positions: int) -> bytes:
    account = ledger_pb2.Account(
        balances=[ledger_pb2.Balance()] * balances, positions=[ledger_pb2.Position()] * positions
    )
    return StreamStateOfWorldResponse(accounts=[account]).SerializeToString()


def batch_responses(
    sheet: Sheet, ledger: Ledger, sequence: int, places: int
) -> Iterator[StreamStateBatchesResponse]:
    for kind, table, fields in _tables(sheet):
        if len(table):
            columns = Columns(table, ledger, places)
            arrays = {"account_id": columns.array("account", Field.ACCOUNT)}
            arrays |= {name: columns.array(name, field) for name, field in fields.items()}
            for data in _fitting(pa.record_batch(arrays)):
                yield StreamStateBatchesResponse(sequence=sequence, kind=kind, arrow_ipc=data)


def _fitting(batch: pa.RecordBatch) -> list[bytes]:
    data, half = ipc_stream(batch), len(batch) // 2
    return [data] if len(data) <= MESSAGE_BYTES else _fitting(batch[:half]) + _fitting(batch[half:])


def _tables(sheet: Sheet) -> list[tuple[str, Table, dict[str, Field]]]:
    return [
        ("balances", sheet.balances, BALANCE_FIELDS),
        ("positions", sheet.positions, POSITION_FIELDS),
    ]
