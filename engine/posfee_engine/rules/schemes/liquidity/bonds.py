"""Bonds: covering a shortfall, the penalty for it, topping up, and closeout."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.ledger.rounding import Round, scale
from posfee_engine.rules.schemes.fee_schedules import ZERO
from posfee_engine.rules.schemes.liquidity.market import (
    PROGRAMS,
    STATES,
    Market,
    Program,
    State,
    bond_account,
)


class Commitment(NamedTuple):
    instrument: Instrument
    stake: int
    bond: int
    orders_margin: int


class MarketsByAsset:
    """The instruments that had a liquidity program when the draft began, in order of ID."""

    def __init__(self, draft: Draft) -> None:
        self.instruments: dict[int, list[Instrument]] = defaultdict(list)
        for instrument_id in sorted(draft.ledger.registers.keys(STATES)):
            instrument = draft.ledger.instruments[instrument_id]
            self.instruments[instrument.asset.index].append(instrument)


def markets_in(draft: Draft, asset: Asset) -> list[Instrument]:
    return draft.part(MarketsByAsset).instruments[asset.index]


def commitments_of(draft: Draft, account_id: str, asset: Asset) -> Iterator[Commitment]:
    """As last saved, in order of instrument ID."""
    for instrument in markets_in(draft, asset):
        state = draft.get(STATES, instrument.id)
        provider = state.providers.get(account_id) if state else None
        if (
            state
            and provider
            and provider.stake
            and (program := draft.get(PROGRAMS, instrument.id))
        ):
            yield Commitment(
                instrument,
                provider.stake,
                bond=draft.balance(bond_account(instrument, account_id), asset),
                orders_margin=_margin_for(instrument, program, state, provider.stake),
            )


def orders_margin(market: Market, account_id: str, stake: int) -> int:
    """The margin for all the account's liquidity orders in the asset, at this stake here."""
    here = _margin_for(market.instrument, market.program, market.state, stake)
    return here + sum(
        each.orders_margin
        for each in commitments_of(market.draft, account_id, market.asset)
        if each.instrument.id != market.instrument.id
    )


def _margin_for(instrument: Instrument, program: Program, state: State, stake: int) -> int:
    """Initial margin on the obligation. Orders are parked in an auction and need none."""
    rate = instrument.risk.initial_margin_rate
    return 0 if state.in_auction else scale(program.obligation(stake), rate, Round.UP)


def check_margins(market: Market, *, penalise: bool) -> None:
    """Cover each provider's shortfall from its bond, or top the bond up from free collateral."""
    draft, asset = market.draft, market.asset
    draft.value_together(list(market.committed), asset)
    for account_id, provider in market.committed.items():
        exposure, balance = draft.exposure(account_id, asset), draft.balance(account_id, asset)
        for_orders = orders_margin(market, account_id, provider.stake)
        shortfall = exposure.maintenance_margin + for_orders - balance - exposure.unrealized_pnl
        bond_id, bond = market.bond_account(account_id), market.bond(account_id)
        if shortfall <= 0:
            top_up = min(provider.stake - bond, exposure.free_collateral(balance) - for_orders)
            market.move(account_id, bond_id, max(0, top_up), "BOND_TOP_UP")
        elif not market.state.in_auction:
            market.move(bond_id, account_id, min(shortfall, bond), "BOND_SHORTFALL")
            funds = max(0, draft.balance(account_id, asset))
            _penalise(market, account_id, shortfall if penalise else 0, funds)


def pay_from_bonds(draft: Draft, account_id: str, asset: Asset, owed: int) -> int:
    """Pay what it can of a round's charge that nothing else covers. Returns what it paid."""
    paid = 0
    for commitment in commitments_of(draft, account_id, asset):
        shortfall = owed - paid
        if not shortfall:
            break
        market = Market.of(draft, commitment.instrument.id)
        taken, bond_id = min(shortfall, commitment.bond), market.bond_account(account_id)
        draft.post(bond_id, asset, -taken, "BOND_SHORTFALL", market.instrument, account_id)
        # The round has emptied the balance, so the penalty has only the bond to come from.
        _penalise(market, account_id, shortfall, funds=0)
        market.save()
        paid += taken
    return paid


def cancel(market: Market, account_id: str, *, closeout: bool) -> None:
    """End a commitment whatever the target stake is, and return its bond."""
    market.move(market.bond_account(account_id), account_id, market.bond(account_id), "BOND_REFUND")
    market.set_commitment(account_id, 0, ZERO, closeout=closeout)


def _penalise(market: Market, account_id: str, shortfall: int, funds: int) -> None:
    penalty = scale(shortfall, market.program.bond_penalty, Round.DOWN)
    from_bond = min(penalty, market.bond(account_id))
    market.move(market.bond_account(account_id), INSURANCE, from_bond, "BOND_PENALTY")
    market.move(account_id, INSURANCE, min(penalty - from_bond, funds), "BOND_PENALTY")
    if not market.bond(account_id):
        market.set_commitment(account_id, 0, ZERO, closeout=True)
