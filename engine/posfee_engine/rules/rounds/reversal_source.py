"""What a round did, gathered from its own records so that it can be undone."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from posfee_engine.ledger.errors import DataLoss
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.ints import Array, Ints
from posfee_engine.ledger.ledger import Ledger
from posfee_engine.ledger.records import Transfer
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.rounds.charges import RateStep
from posfee_engine.rules.rounds.funding import Funding
from posfee_engine.rules.rounds.liquidation import Liquidation
from posfee_engine.rules.rounds.position_fee import PositionFee

_CHARGES = (PositionFee.kind.name, Funding.kind.name)
# The other records show how a charge was paid, and a reversal pays it back in cash.
NEEDED_KINDS = frozenset((*_CHARGES, RateStep.kind.name, Transfer.kind.name, Liquidation.kind.name))


class RecordedStep(NamedTuple):
    instrument: Instrument
    old_rate: Fraction
    step: Fraction
    # Its positions' rows among the asset's charges.
    rows: slice


class RecordedTransfer(NamedTuple):
    account_id: str
    amount: int
    reason: str
    instrument: Instrument | None


@dataclass
class RecordedAsset:
    """A round's part in one asset."""

    # In order of instrument ID.
    steps: list[RecordedStep]
    # Columns: account, instrument_id, size, amount, and shortfall unless it is all zeros.
    charges: Table
    liquidated: Array
    liquidated_equity: Ints
    transfers: list[RecordedTransfer] = field(default_factory=list)


@dataclass
class RecordedRound:
    summary: dict[str, Any]
    # By asset index, in order of asset ID. Empty for a round that cannot be reversed.
    assets: dict[int, RecordedAsset] = field(default_factory=dict)


def gather(
    ledger: Ledger, summary: dict[str, Any], records: Iterable[tuple[str, Table]]
) -> RecordedRound:
    """`records` are the round's tables by kind, in order. The ledger only names their indexes."""
    tables: dict[str, list[Table]] = defaultdict(list)
    for kind, table in records:
        tables[_CHARGES[0] if kind in _CHARGES else kind].append(table)
    charges = _joined(
        tables[_CHARGES[0]], "account", "instrument_id", "size", "amount", "shortfall"
    )
    liquidations = _joined(tables[Liquidation.kind.name], "account", "asset", "equity")
    steps = _steps_by_asset(ledger, tables[RateStep.kind.name], charges)
    found = len(charges), sum(map(len, steps.values()))
    if found != (summary["positions"], len(summary["instruments"])):
        raise DataLoss("STORE_DAMAGED", "the round's records do not add up to its summary")

    recorded = RecordedRound(summary)
    start = 0
    for asset, own_steps in steps.items():
        stop = start + own_steps[-1].rows.stop
        failed = np.flatnonzero(liquidations["asset"].array == asset)
        recorded.assets[asset] = RecordedAsset(
            own_steps,
            charges.slice(start, stop),
            liquidations["account"].array[failed],
            liquidations["equity"][failed],
        )
        start = stop
    for table in tables[Transfer.kind.name]:
        numbers = (
            table[name].to_list() for name in ("asset", "account", "amount", "instrument_id")
        )
        for asset, account, amount, where, reason in zip(
            *numbers, table.text("reason"), strict=True
        ):
            account_id, instrument = ledger.accounts.ids[account], ledger.instrument_at.get(where)
            transfer = RecordedTransfer(account_id, amount, reason, instrument)
            recorded.assets[asset].transfers.append(transfer)
    return recorded


def _joined(tables: list[Table], *names: str) -> Table:
    """The tables end to end. The first column is always there, as it gives a table its length."""
    kept = [names[0], *(name for name in names[1:] if any(name in t.columns for t in tables))]
    return Table(**{name: Ints.concat([table[name] for table in tables]) for name in kept})


def _steps_by_asset(
    ledger: Ledger, rate_steps: list[Table], charges: Table
) -> dict[int, list[RecordedStep]]:
    """A round writes its steps and its charges in the same order: by asset, then instrument."""
    counts = np.bincount(charges["instrument_id"].array, minlength=len(ledger.instruments))
    by_asset: dict[int, list[RecordedStep]] = defaultdict(list)
    for table in rate_steps:
        texts = table.text("step"), table.text("cumulative_rate")
        for index, step, rate in zip(table["instrument_id"].to_list(), *texts, strict=True):
            instrument = ledger.instrument_at[index]
            steps = by_asset[instrument.asset.index]
            start = steps[-1].rows.stop if steps else 0
            rows = slice(start, start + int(counts[index]))
            steps.append(
                RecordedStep(instrument, Fraction(rate) - Fraction(step), Fraction(step), rows)
            )
    return by_asset
