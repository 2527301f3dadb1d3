"""LiquidityService's messages, to the engine's terms and back."""

from datetime import timedelta
from fractions import Fraction

from msgspec.structs import asdict

from posfee.v1 import liquidity_pb2 as pb
from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.limits import (
    FRACTION_PLACES,
    MAX_FACTOR,
    MAX_HYSTERESIS_EPOCHS,
    MAX_PRICE,
    MAX_PROPORTION,
    MAX_SAMPLE_DURATION,
    MAX_SHAPE_ORDERS,
)
from posfee_engine.ledger.registers import key_of
from posfee_engine.rules.book.pools import liquidity_pool
from posfee_engine.rules.schemes.fee_schedules import ZERO
from posfee_engine.rules.schemes.liquidity.closings import history_of, reward_pool
from posfee_engine.rules.schemes.liquidity.commitments import (
    SHAPES,
    Peg,
    ShapeOrder,
    Shapes,
)
from posfee_engine.rules.schemes.liquidity.formulas import FeeMethod
from posfee_engine.rules.schemes.liquidity.market import (
    TRADED_VALUES,
    Market,
    Program,
)
from posfee_engine.rules.schemes.liquidity.reports import RestingOrder, Side
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.replies import filled

_ONE = Fraction(1)


def program(fields: Fields) -> Program:
    method = fields.choice("fee_method", FeeMethod, FeeMethod.MARGINAL_COST)
    return Program(
        fee_method=method,
        constant_fee=fields.fraction(
            "constant_fee", None if method is FeeMethod.CONSTANT else ZERO
        ),
        max_fee=fields.fraction("max_fee", _ONE),
        stake_to_volume=fields.fraction("stake_to_volume", _ONE, MAX_FACTOR),
        bond_penalty=fields.fraction("bond_penalty", ZERO, MAX_FACTOR),
        price_range=fields.fraction("price_range", Fraction(5, 100), MAX_FACTOR),
        share_fee_fraction=fields.fraction("share_fee_fraction", _ONE),
        min_time_fraction=fields.fraction("min_time_fraction", ZERO),
        competition_factor=fields.fraction("competition_factor", ZERO),
        hysteresis_epochs=fields.integer("hysteresis_epochs", 0, MAX_HYSTERESIS_EPOCHS),
    )


def shape(request: Fields, side: str) -> tuple[ShapeOrder, ...]:
    return tuple(
        ShapeOrder(
            row.choice("reference", Peg),
            row.fraction("offset", ZERO, MAX_PRICE),
            row.integer("proportion", 1, MAX_PROPORTION),
        )
        for row in request.rows(side, MAX_SHAPE_ORDERS, least=0)
    )


def resting_order(row: Fields) -> RestingOrder:
    side, size = row.choice("side", Side), row.integer("size", 1)
    return RestingOrder(
        row.account_id(), side, size, row.price("price"), row.fraction("probability")
    )


def sample_microseconds(request: Fields) -> int:
    duration = request.duration("duration", MAX_SAMPLE_DURATION) or timedelta(seconds=1)
    return duration // timedelta(microseconds=1)


def market_message(market: Market) -> pb.GetLiquidityResponse:
    view, instrument, asset, state = market.draft, market.instrument, market.asset, market.state
    terms = asdict(market.program) | {
        "fee_method": f"LIQUIDITY_FEE_METHOD_{market.program.fee_method}"
    }
    shares = dict(zip(market.committed, market.shares(), strict=True))
    scores = dict(zip(market.committed, market.scores(), strict=True))
    return pb.GetLiquidityResponse(
        program=filled(pb.LiquidityProgram(), terms),
        status=pb.LiquidityStatus(
            instrument_id=instrument.id,
            total_stake=asset.format(market.total_stake),
            target_stake=asset.format(state.target_stake),
            fee_factor=format_decimal(market.fee_factor),
            in_auction=state.in_auction,
        ),
        providers=[
            _provider(market, who, shares.get(who, ZERO), scores.get(who, ZERO))
            for who in sorted(market.providers)
        ],
        pool=asset.format(view.balance(liquidity_pool(instrument), asset)),
        reward_pool=asset.format(view.balance(reward_pool(instrument), asset)),
        traded_value=asset.format(view.get(TRADED_VALUES, instrument.id) or 0),
        windows_closed=state.windows_closed,
        epochs_closed=state.epochs_closed,
    )


def _provider(
    market: Market, account_id: str, share: Fraction, score: Fraction
) -> pb.LiquidityProvider:
    provider, asset = market.providers[account_id], market.asset
    shapes = market.draft.get(SHAPES, key_of(market.instrument.id, account_id))
    shapes = shapes if shapes and provider.stake else Shapes()
    return pb.LiquidityProvider(
        account_id=account_id,
        stake=asset.format(provider.stake),
        fee_bid=format_decimal(provider.fee_bid),
        bond=asset.format(market.bond(account_id)),
        obligation=asset.format(market.obligation(provider.stake)),
        virtual_stake=format_decimal(provider.equity.virtual_stake / 10**asset.decimals),
        average_entry_valuation=format_decimal(
            provider.equity.entry_valuation / 10**asset.decimals
        ),
        share=format_decimal(share, FRACTION_PLACES),
        score=format_decimal(score, FRACTION_PLACES),
        time_on_book=format_decimal(market.time_on_book(account_id), FRACTION_PLACES),
        held=asset.format(market.held(account_id)),
        earnings=asset.format(history_of(market, account_id).earnings),
        closeout=provider.closeout,
        buys=map(_shape_order, shapes.buys),
        sells=map(_shape_order, shapes.sells),
    )


def _shape_order(order: ShapeOrder) -> pb.ShapeOrder:
    reference = pb.PegReference.Value(f"PEG_REFERENCE_{order.reference}")
    offset = format_decimal(order.offset)
    return pb.ShapeOrder(reference=reference, offset=offset, proportion=order.proportion)
