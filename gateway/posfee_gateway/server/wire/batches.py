"""The rows of the three large writes, as the engine's terms: deposits, positions and fills."""

from fractions import Fraction

from posfee_engine.ledger.limits import MAX_BATCH_ROWS, MAX_LIQUIDATED_PARTIES, MAX_SIZE
from posfee_engine.rules.book.balances import Adjustment
from posfee_engine.rules.book.positions import PositionSetting
from posfee_engine.rules.book.trade import Aggressor, LiquidatedParty, Mode, Trade
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.rows import Rows


def adjustments(request: Fields) -> list[Adjustment]:
    rows = Rows(request, "adjustments")
    return list(
        map(
            Adjustment,
            rows.account_ids(),
            rows.ids("asset_id"),
            rows.amounts("amount"),
            rows.memos(),
            rows.ids("adjustment_id", optional=True),
        )
    )


def position_settings(request: Fields) -> list[PositionSetting]:
    rows = Rows(request, "positions")
    columns = zip(
        rows.account_ids(),
        rows.ids("instrument_id"),
        rows.integers("size", -MAX_SIZE),
        rows.prices("entry_price", _entry_price),
        strict=True,
    )
    return [
        PositionSetting(account_id, instrument_id, size, price if size else None)
        for account_id, instrument_id, size, price in columns
    ]


def _entry_price(row: Fields, name: str) -> Fraction | None:
    """A closed position needs none, and may give zero."""
    return row.price(name) if row.message.size else row.optional_not_negative(name)


def trades(request: Fields) -> list[Trade]:
    rows = Rows(request, "trades")
    modes = rows.choices("mode", Mode, Mode.CONTINUOUS)
    parties = _liquidated_parties(rows, modes)
    return list(
        map(
            Trade,
            rows.ids("trade_id"),
            rows.ids("instrument_id"),
            rows.account_ids("buyer_account_id"),
            rows.account_ids("seller_account_id"),
            rows.integers("size", 1),
            rows.prices("price"),
            modes,
            rows.choices("aggressor", Aggressor, None),
            parties,
        )
    )


def _liquidated_parties(rows: Rows, modes: list[Mode]) -> list[tuple[LiquidatedParty, ...]]:
    found: list[tuple[LiquidatedParty, ...]] = [()] * len(modes)
    count, name = 0, "liquidated_parties"
    for at, parties in enumerate(rows.column(name)):
        if not parties:
            continue
        if modes[at] is not Mode.POSITION_RESOLUTION:
            raise rows[at].invalid(name, "belong to position resolution only")
        found[at] = tuple(map(_party, rows[at].rows(name, MAX_LIQUIDATED_PARTIES)))
        count += len(parties)
        if count > MAX_BATCH_ROWS:
            raise rows[at].invalid(name, f"a request has at most {MAX_BATCH_ROWS:,}")
    return found


def _party(row: Fields) -> LiquidatedParty:
    if not row.integer("size", -MAX_SIZE):
        raise row.invalid("size", "must not be zero")
    return LiquidatedParty(row.account_id(), row.message.size)
