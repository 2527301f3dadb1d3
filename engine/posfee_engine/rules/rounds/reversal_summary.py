"""A reversal's summary: a round's totals for the correction, and beside them what was undone."""

from dataclasses import dataclass, field
from fractions import Fraction

from posfee_engine.ledger.accounts import INSURANCE
from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.ints import Ints
from posfee_engine.rules.rounds.charges import Step
from posfee_engine.rules.rounds.payment import OTHER_SOURCES
from posfee_engine.rules.rounds.reversal_source import RecordedAsset, RecordedRound
from posfee_engine.rules.rounds.summary import Summary, charge_of


@dataclass
class Outcome:
    """What a reversal did in one asset. The dicts are by instrument ID."""

    # The cumulative rates afterwards.
    rates: dict[str, Fraction] = field(default_factory=dict)
    # The right terms, and what each position paid on them.
    corrections: dict[str, tuple[Step, Ints]] = field(default_factory=dict)
    bond_penalties: int = 0
    counterparty_paid: int = 0
    rounding_dust: int = 0


class ReversalTotals:
    def __init__(self, draft: Draft, recorded: RecordedRound) -> None:
        self._draft, self._original = draft, recorded.summary
        self._undone = {each["instrument_id"]: each for each in self._original["instruments"]}
        self._undone_assets = {each["asset_id"]: each for each in self._original["assets"]}
        self._instruments: dict[str, Summary] = {}
        self._assets: list[Summary] = []

    def add(self, asset: Asset, part: RecordedAsset, outcome: Outcome) -> None:
        all_fees = all_rebates = 0
        for instrument_id, rate in outcome.rates.items():
            undone = self._undone[instrument_id]
            step, amounts = outcome.corrections.get(instrument_id, (None, Ints.full(0)))
            fees = amounts.at_least_zero().sum()
            rebates = fees - amounts.sum()
            all_fees, all_rebates = all_fees + fees, all_rebates + rebates
            self._instruments[instrument_id] = {
                **_picked(undone, "instrument_id", "asset_id", "positions"),
                **_formatted(asset, fees=fees, rebates=rebates),
                "cumulative_rate": format_decimal(rate),
                "charge": charge_of(step) if step else {"instrument_id": instrument_id},
                "reversed": _picked(undone, "fees", "rebates", "charge"),
            }

        insurance = self._draft.closing_balance(INSURANCE, asset)
        money = _formatted(
            asset,
            fees=all_fees,
            rebates=all_rebates,
            from_balance=all_fees,
            **dict.fromkeys(OTHER_SOURCES, 0),
            insurance_balance=insurance,
        )
        undone = self._undone_assets[asset.id]
        if "rounding_dust" in undone:
            paid, dust = outcome.counterparty_paid, outcome.rounding_dust
            money |= _formatted(asset, counterparty_paid=paid, rounding_dust=dust)
        went_back = _picked(undone, "fees", "rebates", "shortfall", "liquidated_accounts")
        went_back |= _formatted(
            asset,
            bond_penalties=outcome.bond_penalties,
            liquidated_equity=part.liquidated_equity.sum(),
        )
        self._assets.append(
            {
                "asset_id": asset.id,
                **money,
                "insurance_negative": insurance < 0,
                "reversed": went_back,
            }
        )

    def summary(self, reversed_round_id: str) -> Summary:
        parties = ("beneficiary_account_id", "counterparty_account_id")
        return {
            "kind": "ROUND_KIND_REVERSAL",
            "reversed_round_id": reversed_round_id,
            "reversed_kind": self._original["kind"],
            **_picked(self._original, "positions", *filter(self._original.get, parties)),
            "instruments": [self._instruments[each] for each in sorted(self._instruments)],
            "assets": self._assets,
        }


def _picked(summary: Summary, *names: str) -> Summary:
    return {name: summary[name] for name in names}


def _formatted(asset: Asset, **amounts: int) -> Summary:
    return {name: asset.format(units) for name, units in amounts.items()}
