"""The state of the world as four tables, all at one sequence."""

import struct
import tempfile
from collections.abc import Callable, Iterator
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import IO, Any

from google.protobuf.duration_pb2 import Duration

from posfee.v1.state_pb2 import StreamStateOfWorldRequest, StreamStateOfWorldResponse
from posfee_engine.maintenance.durable import require_free
from posfee_gateway.client import Client
from posfee_gateway.files.enums import words_of
from posfee_gateway.files.exports import sheets
from posfee_gateway.files.exports.schema import Row, Type, time_text
from posfee_gateway.files.exports.sheets import Format

_SIZE = struct.Struct("<I")


def _columns(kind: Type, names: str) -> dict[str, Type]:
    return dict.fromkeys(names.split(), kind)


_SCHEMAS = {
    "assets": _columns(Type.TEXT, "asset_id")
    | _columns(Type.INTEGER, "decimals")
    | _columns(Type.DECIMAL, "balances entry_costs net_inflow insurance_balance"),
    "instruments": _columns(Type.TEXT, "id settlement_asset_id kind fee_mode rounding")
    | _columns(Type.INTEGER, "inverse_step_size")
    | _columns(Type.DECIMAL, "multiplier initial_margin_rate maintenance_margin_rate")
    | _columns(Type.DECIMAL, "min_price max_price max_reference_deviation mark_price")
    | _columns(Type.DIGITS, "cumulative_position_fee_rate cumulative_funding_rate")
    | _columns(Type.TIME, "last_position_fee_time last_funding_time")
    | _columns(Type.INTEGER, "open_positions")
    | _columns(Type.DECIMAL, "long_size short_size max_mark_age")
    | _columns(Type.TIME, "mark_time")
    | _columns(Type.DECIMAL, "settlement_price")
    | _columns(Type.TIME, "settlement_time"),
    "balances": _columns(Type.TEXT, "account_id asset_id")
    | _columns(Type.DECIMAL, "balance unrealized_pnl equity initial_margin maintenance_margin"),
    "positions": _columns(Type.TEXT, "account_id instrument_id")
    | _columns(Type.INTEGER, "size")
    | _columns(Type.DECIMAL, "entry_price entry_cost unrealized_pnl"),
}


def export_state(
    client: Client,
    folder: Path,
    format: Format,
    *,
    overwrite: bool,
    progress: Callable[[str, float], object],
) -> dict[Path, int]:
    """Returns each file with its count of rows."""
    paths = {name: folder / f"{name}.{format}" for name in _SCHEMAS}
    for path in paths.values():
        require_free(path, overwrite=overwrite)
    # The stream cannot be asked for again at the same sequence, so each table reads a copy.
    with tempfile.TemporaryFile() as copy:
        parts = client.stream(StreamStateOfWorldRequest())
        world, accounts = next(parts), 0
        for part in parts:
            copy.write(_SIZE.pack(part.ByteSize()) + part.SerializeToString())
            accounts += len(part.accounts)
            progress("reading", accounts / world.account_count)
        folder.mkdir(parents=True, exist_ok=True)
        return {
            path: sheets.write(
                path,
                format,
                {"sequence": Type.INTEGER} | _SCHEMAS[name],
                partial(_rows, name, world, copy),
            )
            for name, path in paths.items()
        }


def _rows(name: str, world: Any, copy: IO[bytes]) -> Iterator[Row]:
    at = {"sequence": str(world.sequence)}
    if name == "assets":
        for asset, total in zip(world.assets, world.totals, strict=True):
            yield at | _cells(total) | {"decimals": str(asset.decimals)}
    elif name == "instruments":
        yield from (at | {"open_positions": "0"} | _cells(each) for each in world.instruments)
    else:
        copy.seek(0)
        while size := copy.read(_SIZE.size):
            part = StreamStateOfWorldResponse.FromString(copy.read(*_SIZE.unpack(size)))
            for account in part.accounts:
                for each in getattr(account, name):
                    yield at | {"account_id": account.id} | _cells(each)


def _cells(message: Any) -> Row:
    return {field.name: _text(field, value) for field, value in message.ListFields()}


def _text(field: Any, value: Any) -> str:
    if field.enum_type:
        return words_of(field.enum_type)[value]
    if isinstance(value, Duration):
        return str(value.ToJsonString()).removesuffix("s")
    return time_text(value.ToDatetime(UTC)) if field.message_type else str(value)
