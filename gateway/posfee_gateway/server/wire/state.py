"""The ledger's state as protobuf messages."""

from typing import Any

from posfee.v1 import ledger_pb2
from posfee.v1.state_pb2 import AssetTotal
from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.decimals import format_decimal, format_trimmed
from posfee_engine.ledger.instruments import (
    FUNDING_RATES,
    FUNDING_TIMES,
    POSITION_FEE_RATES,
    POSITION_FEE_TIMES,
    Instrument,
)
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.limits import PRICE_PLACES
from posfee_engine.ledger.margin import Exposure, Holdings, Valuation
from posfee_engine.store.format import Head
from posfee_gateway.server.wire.replies import filled


def world_fields(ledger: Ledger, head: Head) -> dict[str, Any]:
    """The fields that GetStateOfWorld and the first message of StreamStateOfWorld share."""
    assets = [asset for _, asset in sorted(ledger.assets.items())]
    entry_costs = dict.fromkeys(ledger.assets, 0)
    instruments = []
    for _, instrument in sorted(ledger.instruments.items()):
        held = Holdings.on(ledger, [instrument])
        entry_costs[instrument.asset.id] += held.costs.sum()
        instruments.append(_instrument(ledger, instrument, held))
    return {
        "sequence": head.sequence,
        "entry_hash": head.hash,
        "assets": [ledger_pb2.Asset(id=asset.id, decimals=asset.decimals) for asset in assets],
        "instruments": instruments,
        "totals": [
            AssetTotal(
                asset_id=asset.id,
                balances=asset.format(ledger.balances[asset.index].total()),
                entry_costs=asset.format(entry_costs[asset.id]),
                net_inflow=asset.format(ledger.inflows[asset.id]),
                insurance_balance=asset.format(ledger.balance(INSURANCE, asset)),
            )
            for asset in assets
        ],
        "account_count": len(ledger.accounts),
        "open_positions": sum(instrument.open_positions for instrument in instruments),
    }


def _instrument(ledger: Ledger, instrument: Instrument, held: Holdings) -> ledger_pb2.Instrument:
    contract, stored = instrument.contract, ledger.registers.get
    long_size = held.sizes.at_least_zero().sum()
    message = ledger_pb2.Instrument(
        id=instrument.id,
        kind=ledger_pb2.InstrumentKind.Value(f"INSTRUMENT_KIND_{contract.kind}"),
        settlement_asset_id=instrument.asset.id,
        inverse_step_size=contract.inverse_step_size,
        multiplier=format_decimal(contract.multiplier),
        fee_mode=ledger_pb2.FeeMode.Value(f"FEE_MODE_{contract.fee_mode}"),
        rounding=ledger_pb2.Rounding.Value(f"ROUNDING_{contract.rounding}"),
        mark_price=format_decimal(ledger.mark(instrument)),
        cumulative_position_fee_rate=format_decimal(stored(POSITION_FEE_RATES, instrument.id))
        or "0",
        cumulative_funding_rate=format_decimal(stored(FUNDING_RATES, instrument.id)) or "0",
        open_positions=len(held),
        long_size=str(long_size),
        short_size=str(long_size - held.sizes.sum()),
    )
    if time := stored(POSITION_FEE_TIMES, instrument.id):
        message.last_position_fee_time.FromDatetime(time)
    if time := stored(FUNDING_TIMES, instrument.id):
        message.last_funding_time.FromDatetime(time)
    return filled(message, instrument.risk)


def account_message(ledger: Ledger, account: int) -> ledger_pb2.Account:
    message = ledger_pb2.Account(id=ledger.accounts.ids[account])
    totals = {index: Exposure() for index, each in ledger.balances.items() if each.has(account)}
    held = ledger.positions.of_account(account)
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
