"""Setting up a liquidity program, and committing, amending and cancelling under it."""

from enum import StrEnum
from fractions import Fraction

from posfee_engine.ledger.accounts import is_system
from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.draft import Draft, not_found
from posfee_engine.ledger.errors import Invalid, Refused
from posfee_engine.ledger.limits import (
    MAX_PROVIDERS,
)
from posfee_engine.ledger.registers import Register, key_of
from posfee_engine.rules.book.balances import require_free_collateral
from posfee_engine.rules.command import Command, Terms
from posfee_engine.rules.schemes.liquidity.bonds import orders_margin
from posfee_engine.rules.schemes.liquidity.market import (
    PROGRAMS,
    Market,
    Program,
    Provider,
)


class Peg(StrEnum):
    MID = "MID"
    BEST_BID = "BEST_BID"
    BEST_ASK = "BEST_ASK"


class ShapeOrder(Terms, frozen=True):
    reference: Peg
    # How far behind the reference: below it for a buy, above it for a sell.
    offset: Fraction
    proportion: int


class Shapes(Terms, frozen=True):
    buys: tuple[ShapeOrder, ...] = ()
    sells: tuple[ShapeOrder, ...] = ()


SHAPES = Register("liquidity_shapes", Shapes)


class SetLiquidityProgram(Command, frozen=True):
    name = "set_liquidity_program"

    instrument_id: str
    program: Program

    def decide(self, draft: Draft) -> None:
        instrument = draft.instrument(self.instrument_id, "instrument_id")
        if self.program.constant_fee > self.program.max_fee:
            raise Invalid("program.constant_fee", "is above max_fee")
        draft.put(PROGRAMS, instrument.id, self.program)
        draft.note_setting("liquidity_program", self.program, instrument=instrument)
        Market(draft, instrument, self.program).save()


class CommitLiquidity(Command, frozen=True):
    """What is None or empty stays as it is."""

    name = "commit_liquidity"

    instrument_id: str
    account_id: str
    stake: Fraction | None = None
    fee_bid: Fraction | None = None
    shapes: Shapes = Shapes()

    def decide(self, draft: Draft) -> dict[str, str]:
        market, account_id = Market.of(draft, self.instrument_id), self.account_id
        asset = market.asset
        draft.require_account(account_id, "account_id")
        provider = market.providers.get(account_id, Provider())
        self._check(market, provider)

        stake = provider.stake if self.stake is None else asset.units(self.stake, "stake")
        bond_account, bond, refund = market.bond_account(account_id), market.bond(account_id), 0
        if stake > provider.stake:
            draft.live_instrument(market.instrument.id, "instrument_id")
            needed = stake - bond + orders_margin(market, account_id, stake)
            require_free_collateral(draft, account_id, asset, needed, "stake")
            market.move(account_id, bond_account, stake - bond, "BOND_POSTED")
        elif stake < provider.stake:
            stake = max(stake, provider.stake - _room_to_cut(market))
            refund = max(0, bond - stake)
            market.move(bond_account, account_id, refund, "BOND_REFUND")

        key = key_of(market.instrument.id, account_id)
        earlier = draft.get(SHAPES, key) or Shapes()
        shapes = Shapes(self.shapes.buys or earlier.buys, self.shapes.sells or earlier.sells)
        draft.put(SHAPES, key, shapes if stake else None)
        fee_bid = provider.fee_bid if self.fee_bid is None else self.fee_bid
        market.set_commitment(account_id, stake, fee_bid)
        market.save()
        amounts = {"stake": stake, "bond": market.bond(account_id), "refund": refund}
        return {name: asset.format(units) for name, units in amounts.items()}

    def _check(self, market: Market, provider: Provider) -> None:
        others = {
            "fee_bid": self.fee_bid is not None,
            "buys": bool(self.shapes.buys),
            "sells": bool(self.shapes.sells),
        }
        if is_system(self.account_id):
            raise Invalid(
                "account_id", "the ledger's own accounts cannot commit", "RESERVED_ACCOUNT"
            )
        if self.stake is None and not any(others.values()):
            raise Invalid("stake", "give a stake, a fee_bid, buys or sells")
        if self.stake == 0 and any(others.values()):
            raise Invalid("stake", "zero cancels the commitment, and must come alone")
        if self.fee_bid is not None and self.fee_bid > market.program.max_fee:
            raise Invalid("fee_bid", f"is above max_fee, {format_decimal(market.program.max_fee)}")
        _check_shape(self.shapes.buys, "buys", crossing=Peg.BEST_ASK)
        _check_shape(self.shapes.sells, "sells", crossing=Peg.BEST_BID)
        if provider.stake:
            return
        if not self.stake:
            raise not_found("commitment", self.account_id, "account_id")
        for field, given in others.items():
            if not given:
                raise Invalid(field, "is required for a new commitment")
        if self.account_id not in market.providers and len(market.providers) >= MAX_PROVIDERS:
            message = f"an instrument has at most {MAX_PROVIDERS} providers"
            raise Refused("LIMIT_REACHED", message, limit=MAX_PROVIDERS)


def _check_shape(orders: tuple[ShapeOrder, ...], field: str, crossing: Peg) -> None:
    for row, order in enumerate(orders):
        if order.reference is crossing:
            raise Invalid(f"{field}[{row}].reference", "is the other side of the book")
        if order.reference is Peg.MID and not order.offset:
            raise Invalid(f"{field}[{row}].offset", "must be above zero from the mid")


def _room_to_cut(market: Market) -> int:
    room = market.total_stake - market.state.target_stake
    if room > 0:
        return room
    total, target = (
        market.asset.format(x) for x in (market.total_stake, market.state.target_stake)
    )
    raise Refused(
        "STAKE_NEEDED",
        f"stake: the total stake of {total} is not above the target of {target}",
        field="stake",
        total_stake=total,
        target_stake=target,
    )
