"""Assets, instruments and totals as a message, of which a poll remakes only what has changed."""

from collections import Counter
from typing import Any

import numpy as np

from posfee.v1 import ledger_pb2
from posfee.v1.state_pb2 import AssetTotal, GetStateOfWorldResponse
from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.entries import Effects
from posfee_engine.ledger.instruments import (
    FUNDING_RATES,
    FUNDING_TIMES,
    INSTRUMENTS,
    MARK_TIMES,
    MARKS,
    MAX_MARK_AGES,
    POSITION_FEE_RATES,
    POSITION_FEE_TIMES,
    SETTLEMENTS,
    Asset,
    Instrument,
)
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.margin import Holdings
from posfee_engine.ledger.registers import Register
from posfee_engine.store.format import Head
from posfee_gateway.server.wire.replies import filled

_TIMES = {
    "last_position_fee_time": POSITION_FEE_TIMES,
    "last_funding_time": FUNDING_TIMES,
    "mark_time": MARK_TIMES,
}
# The registers that an Instrument message shows. Each is keyed by the instrument's ID.
_SHOWN: list[Register[Any]] = [
    *(INSTRUMENTS, MARKS, MAX_MARK_AGES, SETTLEMENTS, POSITION_FEE_RATES, FUNDING_RATES),
    *_TIMES.values(),
]


class World:
    """Use it only inside `engine.reading()`, whose lock also guards what it keeps."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._stale_instruments = set(ledger.instruments)
        self._stale_positions: set[int] = set()
        # By instrument ID: its part of the message, its open positions and their entry costs.
        self._instruments: dict[str, tuple[bytes, int, int]] = {}
        # The same three over all instruments, with the costs by asset ID.
        self._all_instruments, self._open_positions = b"", 0
        self._entry_costs: Counter[str] = Counter()
        # By asset ID: its part of the message, unless that has changed.
        self._assets: dict[str, bytes] = {}
        self._latest: tuple[Head, GetStateOfWorldResponse] | None = None
        ledger.watchers.append(self._note)

    def message(self, head: Head) -> GetStateOfWorldResponse:
        """Every caller at one head gets the same message, so none may change it."""
        if not self._latest or self._latest[0] != head:
            self._latest = head, GetStateOfWorldResponse.FromString(self._serialized(head))
        return self._latest[1]

    def _serialized(self, head: Head) -> bytes:
        """Messages that follow one another on the wire merge."""
        self._refresh_instruments()
        counts = GetStateOfWorldResponse(
            sequence=head.sequence,
            entry_hash=head.hash,
            account_count=len(self.ledger.accounts),
            open_positions=self._open_positions,
        )
        assets = [self._asset_part(asset) for _, asset in sorted(self.ledger.assets.items())]
        return b"".join([counts.SerializeToString(), *assets, self._all_instruments])

    def _note(self, effects: Effects) -> None:
        for register in _SHOWN if effects.registers else ():
            self._stale_instruments.update(effects.registers.get(register.name, ()))
        for table in effects.postings:
            if asset := self.ledger.asset_at.get(table["asset"].array.item(0)):
                self._assets.pop(asset.id, None)
        for table in effects.positions:
            touched = np.bincount(table["instrument"].array).nonzero()[0]
            self._stale_positions.update(touched.tolist())

    def _refresh_instruments(self) -> None:
        ledger = self.ledger
        traded = {ledger.instrument_at[index].id for index in self._stale_positions}
        stale = self._stale_instruments | traded
        for instrument in map(ledger.instruments.__getitem__, stale):
            held = Holdings.on(ledger, [instrument])
            part = GetStateOfWorldResponse(instruments=[_instrument(ledger, instrument, held)])
            _, old_count, old_costs = self._instruments.get(instrument.id, (b"", 0, 0))
            costs = held.costs.sum()
            self._instruments[instrument.id] = part.SerializeToString(), len(held), costs
            self._open_positions += len(held) - old_count
            self._entry_costs[instrument.asset.id] += costs - old_costs
            self._assets.pop(instrument.asset.id, None)
        if stale:
            parts = self._instruments
            self._all_instruments = b"".join(parts[each][0] for each in sorted(parts))
        self._stale_instruments.clear()
        self._stale_positions.clear()

    def _asset_part(self, asset: Asset) -> bytes:
        if asset.id not in self._assets:
            ledger = self.ledger
            total = AssetTotal(
                asset_id=asset.id,
                balances=asset.format(ledger.balances[asset.index].total()),
                entry_costs=asset.format(self._entry_costs[asset.id]),
                net_inflow=asset.format(ledger.inflows[asset.id]),
                insurance_balance=asset.format(ledger.balance(INSURANCE, asset)),
            )
            named = ledger_pb2.Asset(id=asset.id, decimals=asset.decimals)
            part = GetStateOfWorldResponse(assets=[named], totals=[total])
            self._assets[asset.id] = part.SerializeToString()
        return self._assets[asset.id]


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
    for name, register in _TIMES.items():
        if time := stored(register, instrument.id):
            getattr(message, name).FromDatetime(time)
    if (age := stored(MAX_MARK_AGES, instrument.id)) is not None:
        message.max_mark_age.FromTimedelta(age)
    if settlement := stored(SETTLEMENTS, instrument.id):
        message.settlement_price = format_decimal(settlement.price)
        message.settlement_time.FromDatetime(settlement.time)
    return filled(message, instrument.risk)
