"""Reversing a round: its money goes back as cash, to and from those who had it then.

Positions and entry prices are not touched, nobody is liquidated and no margin is checked. A
correction then charges the round's recorded sizes on the right terms, from balances alone.
"""

from fractions import Fraction
from itertools import accumulate

import numpy as np

from posfee_engine.ledger.accounts import INSURANCE, ROUNDING
from posfee_engine.ledger.decimals import format_decimal
from posfee_engine.ledger.draft import Draft, not_found
from posfee_engine.ledger.entries import ROUNDS, Claim
from posfee_engine.ledger.errors import AlreadyExists, Invalid, Refused
from posfee_engine.ledger.groups import distinct
from posfee_engine.ledger.instruments import FUNDING_RATES, POSITION_FEE_RATES, Asset, Instrument
from posfee_engine.ledger.ints import Index, Ints
from posfee_engine.ledger.records import NONE, Amount, Record, Transfer, record_kind
from posfee_engine.ledger.registers import Register, to_json
from posfee_engine.ledger.tables import Table
from posfee_engine.rules.book.overdrafts import Overdrafts
from posfee_engine.rules.book.pools import escrow
from posfee_engine.rules.command import Command, require_distinct
from posfee_engine.rules.rounds.charges import (
    Charge,
    RateStep,
    SimpleRate,
    Step,
    amounts_due,
    step_for,
)
from posfee_engine.rules.rounds.funding import Funding
from posfee_engine.rules.rounds.position_fee import PositionFee
from posfee_engine.rules.rounds.reversal_source import RecordedAsset, RecordedRound
from posfee_engine.rules.rounds.reversal_summary import Outcome, ReversalTotals
from posfee_engine.rules.rounds.summary import Summary

# By the ID of a round that has been reversed: the ID of its reversal.
REVERSALS = Register("round_reversals", str)

_FUNDING = "ROUND_KIND_FUNDING"
REVERSIBLE_KINDS = ("ROUND_KIND_POSITION_FEE", _FUNDING)
# The other side of the holders' charges and liquidations. A round's remaining transfers moved a
# holder's own money, such as a hold or a bond, and that comes back with the charge.
_OTHER_SIDES = frozenset(
    (
        *("POSITION_FEES", "POSITION_REBATES", "FUNDING_IMBALANCE", "FUNDING_DUST"),
        *("BALANCE_RESETS", "LIQUIDATED_EQUITY"),
    )
)


@record_kind("round_reversal")
class RoundReversal(Record, frozen=True, kw_only=True):
    reversed_round_id: str


def _with_refund(table: Table, _: object) -> Table:
    return Table(**table.columns | {"balance_change": table["amount"] - table["shortfall"]})


@record_kind("charge_reversal", _with_refund)
class ChargeReversal(Record, frozen=True, kw_only=True):
    instrument: Instrument
    size: int
    amount: Amount
    shortfall: Amount


class ReverseRound(Command, frozen=True):
    name = "reverse_round"
    subject = "round_id"

    round_id: str
    reversal_id: str
    charges: list[Charge]
    # Read beforehand, as a rule does no I/O. None if there is no such round, or no need for it.
    recorded: RecordedRound | None

    def __post_init__(self) -> None:
        require_distinct([each.instrument_id for each in self.charges], "charges", "instrument_id")

    def claim(self) -> Claim:
        return Claim(ROUNDS, self.reversal_id, permanent=True)

    def content(self) -> bytes:
        return to_json((self.round_id, self.reversal_id, self.charges))

    def decide(self, draft: Draft) -> Summary:
        recorded = self._reversible(draft)
        corrections = self._corrections(draft, recorded)
        draft.put(REVERSALS, self.round_id, self.reversal_id)
        draft.record(RoundReversal(reversed_round_id=self.round_id))

        totals, overdrafts = ReversalTotals(draft, recorded), Overdrafts(draft)
        for index, part in recorded.assets.items():
            reversal = _AssetReversal(draft, draft.ledger.asset_at[index], recorded.summary, part)
            reversal.undo()
            reversal.correct(corrections)
            reversal.post(overdrafts)
            totals.add(reversal.asset, part, reversal.outcome)
        return totals.summary(self.round_id) | overdrafts.summary()

    def _reversible(self, draft: Draft) -> RecordedRound:
        if earlier := draft.get(REVERSALS, self.round_id):
            raise AlreadyExists(
                "ROUND_ALREADY_REVERSED",
                f"round_id: {self.round_id!r} has been reversed by {earlier!r}",
                field="round_id",
                round_id=self.round_id,
                reversal_id=earlier,
            )
        if self.recorded is None:
            raise not_found("round", self.round_id, "round_id")
        if self.recorded.summary["kind"] not in REVERSIBLE_KINDS:
            message = f"round_id: {self.round_id!r} is a reversal, which cannot be reversed"
            raise Refused("ROUND_NOT_REVERSIBLE", message, field="round_id", round_id=self.round_id)
        return self.recorded

    def _corrections(self, draft: Draft, recorded: RecordedRound) -> dict[str, Step]:
        """Each starts from the rate before the round, so it rounds as that round would have."""
        steps = {
            each.instrument.id: each for part in recorded.assets.values() for each in part.steps
        }
        corrections = {}
        for row, charge in enumerate(self.charges):
            field = f"charges[{row}]"
            if isinstance(charge.terms, SimpleRate) and charge.terms.reference_price is None:
                problem = "is required in a correction, since the mark may have moved"
                raise Invalid(f"{field}.simple_rate.reference_price", problem)
            if charge.instrument_id not in steps:
                problem = f"round {self.round_id!r} did not charge {charge.instrument_id!r}"
                raise Invalid(f"{field}.instrument_id", problem, "INSTRUMENT_NOT_IN_ROUND")
            instrument = draft.instrument(charge.instrument_id, f"{field}.instrument_id")
            mark, old_rate = draft.mark(instrument), steps[instrument.id].old_rate
            assert mark, "the round needed one, and no mark is ever removed"
            corrections[instrument.id] = step_for(charge, instrument, mark, old_rate, field)
        return corrections


class _AssetReversal:
    """Columns here are by charge, or by holder: a place in `holders`."""

    def __init__(self, draft: Draft, asset: Asset, original: Summary, part: RecordedAsset) -> None:
        self.draft, self.asset, self.part = draft, asset, part
        self.is_funding = original["kind"] == _FUNDING
        self.other_id: str = original[
            "counterparty_account_id" if self.is_funding else "beneficiary_account_id"
        ]
        accounts = part.charges["account"].array
        self.holders, self.holder_of = distinct(accounts, len(draft.ledger.accounts))
        self.changes = Ints.full(len(self.holders))
        self.outcome = Outcome()

    def undo(self) -> None:
        draft, asset, charges = self.draft, self.asset, self.part.charges
        for each in self.part.steps:
            self._move_rate(each.instrument, -each.step)
        draft.record_many(ChargeReversal, self._in_asset(charges))
        self.changes = self._by_holder(charges["amount"] - charges["shortfall"], self.holder_of)
        self._return_liquidated_equity()
        for account_id, amount, reason, instrument in self.part.transfers:
            if reason in _OTHER_SIDES:
                draft.post(account_id, asset, -amount, f"{reason}_REVERSED", instrument)
            elif reason == "BOND_PENALTY" and amount < 0:
                assert instrument
                owner = account_id.removeprefix(escrow("bond", instrument) + ":")
                draft.transfer(INSURANCE, owner, asset, -amount, f"{reason}_REVERSED", instrument)
                self.outcome.bond_penalties -= amount

    def _return_liquidated_equity(self) -> None:
        passed = np.flatnonzero(self.part.liquidated_equity.nonzero)
        if not len(passed):
            return
        accounts, equity = self.part.liquidated[passed], self.part.liquidated_equity[passed]
        records = Table(
            account=Ints.indexes(accounts),
            balance_change=equity,
            instrument_id=Ints.full(len(passed), NONE),
            amount=equity,
            reason=["LIQUIDATED_EQUITY_REVERSED"] * len(passed),
            counterparty_account_id=Ints.full(len(passed), self.draft.account_index(INSURANCE)),
        )
        self.draft.record_many(Transfer, self._in_asset(records))
        self.changes += self._by_holder(equity, np.searchsorted(self.holders, accounts))

    def correct(self, corrections: dict[str, Step]) -> None:
        corrected = [each for each in self.part.steps if each.instrument.id in corrections]
        if not corrected:
            return
        steps = [corrections[each.instrument.id] for each in corrected]
        for step in steps:
            self._move_rate(step.instrument, step.new_rate - step.old_rate)
        rows = np.concatenate([np.arange(each.rows.start, each.rows.stop) for each in corrected])
        stops = list(accumulate(each.rows.stop - each.rows.start for each in corrected))
        runs = list(map(slice, [0, *stops], stops))
        held = {
            name: self.part.charges[name][rows] for name in ("account", "instrument_id", "size")
        }
        amounts = amounts_due(steps, stops, held["size"], signed=self.is_funding)

        if self.is_funding:
            self._post_funding(steps, [held["size"][run].sum() for run in runs], amounts)
        else:
            fees = amounts.at_least_zero().sum()
            self.draft.post(self.other_id, self.asset, amounts.sum() - fees, "POSITION_REBATES")
            self.draft.post(self.other_id, self.asset, fees, "POSITION_FEES")
        records = self._in_asset(Table(**held, amount=amounts))
        self.draft.record_many(Funding if self.is_funding else PositionFee, records)
        self.changes -= self._by_holder(amounts, self.holder_of[rows])
        for step, run in zip(steps, runs, strict=True):
            self.outcome.corrections[step.instrument.id] = step, amounts[run]

    def _post_funding(self, steps: list[Step], imbalances: list[int], amounts: Ints) -> None:
        """Where there is an imbalance, the round had a counterparty."""
        one_each = list(range(1, len(steps) + 1))
        dues = amounts_due(steps, one_each, -Ints.from_list(imbalances), signed=True).to_list()
        for step, due in zip(steps, dues, strict=True):
            self.draft.post(self.other_id, self.asset, -due, "FUNDING_IMBALANCE", step.instrument)
        self.outcome.counterparty_paid = sum(dues)
        self.outcome.rounding_dust = amounts.sum() + sum(dues)
        self.draft.post(ROUNDING, self.asset, self.outcome.rounding_dust, "FUNDING_DUST")

    def post(self, overdrafts: Overdrafts) -> None:
        self.draft.post_many(self.asset, self.holders, self.changes)
        overdrafts.check(self.asset, self.holders, self.changes, self.other_id)

    def _move_rate(self, instrument: Instrument, step: Fraction) -> None:
        rates = FUNDING_RATES if self.is_funding else POSITION_FEE_RATES
        rate = (self.draft.get(rates, instrument.id) or 0) + step
        self.draft.put(rates, instrument.id, rate)
        self.outcome.rates[instrument.id] = rate
        self.draft.record(
            RateStep(
                asset=self.asset,
                instrument=instrument,
                step=format_decimal(step),
                cumulative_rate=format_decimal(rate),
            )
        )

    def _by_holder(self, column: Ints, holder_of: Index) -> Ints:
        return column.sum_by(holder_of, len(self.holders), len(self.part.steps))

    def _in_asset(self, records: Table) -> Table:
        return Table(**records.columns, asset=Ints.full(len(records), self.asset.index))
