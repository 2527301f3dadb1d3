"""Bonds: covering a shortfall, the penalty for it, topping up, and closeout."""

from collections.abc import Iterator

from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.rounding import Round, scale
from posfee_engine.rules.schemes.fee_schedules import ZERO
from posfee_engine.rules.schemes.liquidity.market import STATES, Market, State


def _states(draft: Draft, asset: Asset) -> Iterator[tuple[str, State]]:
    """The liquidity markets that settle in the asset, in order of instrument ID."""
    for instrument_id in sorted(draft.ledger.registers.keys(STATES)):
        state = draft.get(STATES, instrument_id)
        if state and draft.ledger.instruments[instrument_id].asset == asset:
            yield instrument_id, state


def _markets_of(draft: Draft, account_id: str, asset: Asset) -> Iterator[Market]:
    for instrument_id, state in _states(draft, asset):
        if account_id in state.providers and state.providers[account_id].stake:
            yield Market.of(draft, instrument_id)


def has_providers(draft: Draft, asset: Asset) -> bool:
    return any(state.providers for _, state in _states(draft, asset))


def orders_margin(market: Market, account_id: str, stake: int) -> int:
    """The margin for all the account's liquidity orders in the asset, at this stake here."""
    markets = _markets_of(market.draft, account_id, market.asset)
    elsewhere = (other for other in markets if other.instrument.id != market.instrument.id)
    return _margin_for(market, stake) + sum(
        _margin_for(other, other.providers[account_id].stake) for other in elsewhere
    )


def _margin_for(market: Market, stake: int) -> int:
    """Initial margin on the obligation. Orders are parked in an auction and need none."""
    rate = market.instrument.risk.initial_margin_rate
    return 0 if market.state.in_auction else scale(market.obligation(stake), rate, Round.UP)


def check_margins(market: Market, *, penalise: bool) -> None:
    """Cover each provider's shortfall from its bond, or top the bond up from free collateral."""
    draft, asset = market.draft, market.asset
    for account_id, provider in market.committed.items():
        exposure, balance = draft.exposure(account_id, asset), draft.balance(account_id, asset)
        for_orders = orders_margin(market, account_id, provider.stake)
        shortfall = exposure.maintenance_margin + for_orders - balance - exposure.unrealized_pnl
        bond_account, bond = market.bond_account(account_id), market.bond(account_id)
        if shortfall <= 0:
            top_up = min(provider.stake - bond, exposure.free_collateral(balance) - for_orders)
            market.move(account_id, bond_account, max(0, top_up), "BOND_TOP_UP")
        elif not market.state.in_auction:
            market.move(bond_account, account_id, min(shortfall, bond), "BOND_SHORTFALL")
            funds = max(0, draft.balance(account_id, asset))
            _penalise(market, account_id, shortfall if penalise else 0, funds)


def pay_from_bonds(draft: Draft, account_id: str, asset: Asset, owed: int) -> int:
    """Pay what it can of a round's charge that nothing else covers. Returns what it paid."""
    paid = 0
    for market in _markets_of(draft, account_id, asset):
        shortfall = owed - paid
        if not shortfall:
            break
        taken = min(shortfall, market.bond(account_id))
        bond_account = market.bond_account(account_id)
        draft.post(bond_account, asset, -taken, "BOND_SHORTFALL", market.instrument, account_id)
        # The round has emptied the balance, so the penalty has only the bond to come from.
        _penalise(market, account_id, shortfall, funds=0)
        market.save()
        paid += taken
    return paid


def _penalise(market: Market, account_id: str, shortfall: int, funds: int) -> None:
    penalty = scale(shortfall, market.program.bond_penalty, Round.DOWN)
    from_bond = min(penalty, market.bond(account_id))
    market.move(market.bond_account(account_id), INSURANCE, from_bond, "BOND_PENALTY")
    market.move(account_id, INSURANCE, min(penalty - from_bond, funds), "BOND_PENALTY")
    if not market.bond(account_id):
        market.set_commitment(account_id, 0, ZERO, closeout=True)
