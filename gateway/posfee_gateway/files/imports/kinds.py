"""What can be imported: each kind's columns, and the request that carries its rows."""

from collections import deque
from dataclasses import dataclass
from itertools import repeat
from typing import Any

from posfee.v1 import control_pb2 as pb
from posfee_engine.ledger.limits import MAX_ASSETS, MAX_INSTRUMENTS
from posfee_gateway.files.imports import sides
from posfee_gateway.files.imports.columns import Cell, Chunk, Columns

MAX_IMPORT_ROWS = 20_000_000


@dataclass(frozen=True)
class Kind:
    name: str
    columns: Columns
    # The request that carries it, and its field there.
    request_type: Any
    field: str
    most_rows: int = MAX_IMPORT_ROWS
    past_limit: str = "split it"
    # The column that gives each row an ID of its own.
    row_id: str = ""

    def request(self, batch: Chunk, **fields: object) -> Any:
        """The request for a batch of checked rows."""
        request = self.request_type(**fields)
        fill(getattr(request, self.field), batch)
        return request


def fill(repeated_field: Any, batch: Chunk) -> None:
    messages = [repeated_field.add() for _ in batch.rows]
    for name, values in batch.cells.items():
        # An empty deque drains the map with no Python frame for each row.
        deque(map(setattr, messages, repeat(name), values), 0)


PAST_INSTRUMENTS = f"a ledger holds at most {MAX_INSTRUMENTS:,} instruments"

ASSETS = Kind(
    "assets",
    Columns({"id": Cell.ID, "decimals": Cell.WHOLE}),
    request_type=pb.CreateAssetRequest,
    field="asset",
    most_rows=MAX_ASSETS,
    past_limit=f"a ledger holds at most {MAX_ASSETS:,} assets",
)
INSTRUMENTS = Kind(
    "instruments",
    Columns(
        {
            **dict.fromkeys(("id", "settlement_asset_id"), Cell.ID),
            **dict.fromkeys(("initial_margin_rate", "maintenance_margin_rate"), Cell.RATE),
        },
        {
            **dict.fromkeys(("kind", "fee_mode", "rounding"), Cell.WORD),
            "inverse_step_size": Cell.WHOLE,
            **dict.fromkeys(("multiplier", "mark_price", "min_price", "max_price"), Cell.NUMBER),
            "max_reference_deviation": Cell.RATE,
            # In seconds.
            "max_mark_age": Cell.WHOLE,
        },
        closed=True,
    ),
    request_type=pb.CreateInstrumentRequest,
    field="instrument",
    most_rows=MAX_INSTRUMENTS,
    past_limit=PAST_INSTRUMENTS,
)
MARKS = Kind(
    "marks",
    Columns({"instrument_id": Cell.ID, "price": Cell.MONEY}),
    request_type=pb.SetMarkPricesRequest,
    field="prices",
    most_rows=MAX_INSTRUMENTS,
    past_limit=PAST_INSTRUMENTS,
)
BALANCES = Kind(
    "balances",
    Columns(
        {"account_id": Cell.ACCOUNT, "asset_id": Cell.ID, "amount": Cell.MONEY},
        {"memo": Cell.TEXT, "adjustment_id": Cell.ID},
        on_request=("adjustment_id",),
        summed="amount",
        summed_by="asset_id",
    ),
    request_type=pb.AdjustBalancesRequest,
    field="adjustments",
    row_id="adjustment_id",
)
POSITIONS = Kind(
    "positions",
    Columns(
        {
            "account_id": Cell.ACCOUNT,
            "instrument_id": Cell.ID,
            "size": Cell.SIZE,
            "entry_price": Cell.MONEY,
        },
        sides.COLUMNS,
        aliases=sides.ALIASES,
        summed="size",
        summed_by="instrument_id",
    ),
    request_type=pb.SetPositionsRequest,
    field="positions",
)
TRADES = Kind(
    "trades",
    Columns(
        {
            **dict.fromkeys(("trade_id", "instrument_id"), Cell.ID),
            **dict.fromkeys(("buyer_account_id", "seller_account_id"), Cell.ACCOUNT),
            "size": Cell.SIZE,
            "price": Cell.MONEY,
        },
        dict.fromkeys(("aggressor", "mode"), Cell.WORD),
        summed="size",
        summed_by="instrument_id",
    ),
    request_type=pb.RecordTradesRequest,
    field="trades",
    row_id="trade_id",
)
KINDS = {kind.name: kind for kind in (ASSETS, INSTRUMENTS, BALANCES, POSITIONS, MARKS, TRADES)}
