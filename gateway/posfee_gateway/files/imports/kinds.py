"""What can be imported: each kind's columns, and the gateway's own checks of a row."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from posfee.v1 import control_pb2 as pb
from posfee.v1 import ledger_pb2
from posfee.v1.state_pb2 import GetStateOfWorldRequest
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import Asset, Instrument, within_limit
from posfee_engine.ledger.limits import MAX_ASSETS, MAX_INSTRUMENTS
from posfee_gateway.client import Client
from posfee_gateway.files.imports.columns import Cell, Columns, simplified
from posfee_gateway.server.wire import commands
from posfee_gateway.server.wire.fields import Fields, enum_prefix

MAX_ROWS = 20_000_000

_T = TypeVar("_T")


class Markets:
    """The ledger's assets and instruments, as the engine holds them."""

    def __init__(self, client: Client) -> None:
        self.world = client.call(GetStateOfWorldRequest())
        self.assets = {each.id: Asset(each.id, each.decimals, 0) for each in self.world.assets}
        self.instruments = {}
        for terms in map(commands.new_instrument, map(Fields, self.world.instruments)):
            asset = self.assets[terms.asset_id]
            self.instruments[terms.id] = Instrument(terms.id, 0, asset, terms.contract, terms.risk)


def _known(found: Mapping[str, _T], wanted: str, field: str) -> _T:
    if wanted in found:
        return found[wanted]
    alike = [each for each in found if simplified(each) == simplified(wanted)]
    hint = f"the nearest is {alike[0]!r}" if alike else "import or create it first"
    raise Invalid(field, f"{wanted!r} is not in the ledger; {hint}")


def _check_asset(row: Fields, markets: Markets) -> None:
    commands.new_asset(row)


def _check_instrument(row: Fields, markets: Markets) -> None:
    _known(markets.assets, commands.new_instrument(row).asset_id, "settlement_asset_id")


def _check_balance(row: Fields, markets: Markets) -> None:
    adjustment = commands.adjustment(row)
    _known(markets.assets, adjustment.asset_id, "asset_id").units(adjustment.amount, "amount")


def _check_position(row: Fields, markets: Markets) -> None:
    setting = commands.position_setting(row)
    instrument = _known(markets.instruments, setting.instrument_id, "instrument_id")
    if setting.entry_price:
        instrument.check_price(setting.entry_price, "entry_price")
        within_limit(instrument.value(setting.size, setting.entry_price), "size")


def _check_mark(row: Fields, markets: Markets) -> None:
    _known(markets.instruments, commands.mark(row).instrument_id, "instrument_id")


@dataclass(frozen=True)
class Kind:
    name: str
    columns: Columns
    # The request that carries it, and its field there.
    request: Any
    field: str
    row_type: Any
    check: Callable[[Fields, Markets], None]
    # No two rows may have the same cells in these columns.
    key: tuple[str, ...]
    most_rows: int = MAX_ROWS

    def message(self, values: Mapping[str, str]) -> Any:
        return message_of(self.row_type, self.columns, values)


def message_of(row_type: Any, columns: Columns, values: Mapping[str, str]) -> Any:
    message = row_type()
    for name, kind in columns.all.items():
        if text := values.get(name):
            try:
                setattr(message, name, _typed(message, name, kind, text))
            except ValueError:
                raise Invalid(name, f"{text} is too large") from None
        elif name in columns.required and kind is Cell.WHOLE:
            # The API cannot tell an empty cell from 0, which would close a position.
            raise Invalid(name, "is required")
    return message


def _typed(message: Any, name: str, kind: Cell, text: str) -> str | int:
    if kind is Cell.WHOLE:
        if name == "inverse_step_size" and text == "0":
            raise Invalid(name, "must be 1 or more")
        return int(text)
    if kind is not Cell.WORD:
        return text
    enum = message.DESCRIPTOR.fields_by_name[name].enum_type
    words = {each.name.removeprefix(enum_prefix(enum)).lower(): each for each in enum.values[1:]}
    for word, member in words.items():
        if simplified(text) in (simplified(word), simplified(member.name)):
            return int(member.number)
    raise Invalid(name, f"{text!r} is not one of {', '.join(words)}")


ASSETS = Kind(
    "assets",
    Columns({"id": Cell.ID, "decimals": Cell.WHOLE}, {}),
    *(pb.CreateAssetRequest, "asset", ledger_pb2.Asset, _check_asset),
    key=("id",),
    most_rows=MAX_ASSETS,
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
        },
    ),
    *(pb.CreateInstrumentRequest, "instrument", ledger_pb2.Instrument, _check_instrument),
    key=("id",),
    most_rows=MAX_INSTRUMENTS,
)
BALANCES = Kind(
    "balances",
    Columns({"account_id": Cell.ID, "asset_id": Cell.ID, "amount": Cell.NUMBER}, {}),
    *(pb.AdjustBalancesRequest, "adjustments", pb.Adjustment, _check_balance),
    key=(),
)
POSITIONS = Kind(
    "positions",
    Columns(
        {
            **dict.fromkeys(("account_id", "instrument_id"), Cell.ID),
            "size": Cell.WHOLE,
            "entry_price": Cell.NUMBER,
        },
        {},
    ),
    *(pb.SetPositionsRequest, "positions", pb.PositionSetting, _check_position),
    key=("account_id", "instrument_id"),
)
MARKS = Kind(
    "marks",
    Columns({"instrument_id": Cell.ID, "price": Cell.NUMBER}, {}),
    *(pb.SetMarkPricesRequest, "prices", pb.MarkPrice, _check_mark),
    key=("instrument_id",),
    most_rows=MAX_INSTRUMENTS,
)
KINDS = {kind.name: kind for kind in (ASSETS, INSTRUMENTS, BALANCES, POSITIONS, MARKS)}
