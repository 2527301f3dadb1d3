"""What one entry earned the venue, by asset, instrument, scheme and receiving account.

A round's totals come from its summary, and all else from the transfers that the receiving accounts'
statements show. Money that only passes between customers is both a fee and a rebate of no account.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from enum import StrEnum
from typing import Any, NamedTuple

from posfee_engine.ledger.accounts import ESCROW_PREFIX, INSURANCE, ROUNDING
from posfee_engine.ledger.records import NONE
from posfee_engine.records.blocks import Block


class Scheme(StrEnum):
    POSITION_FEE = "POSITION_FEE"
    FUNDING = "FUNDING"
    TRADE_FEE = "TRADE_FEE"
    MINORITY_REBATE = "MINORITY_REBATE"
    LIQUIDITY = "LIQUIDITY"


class Source(NamedTuple):
    asset_id: str
    instrument_id: str
    scheme: str
    account_id: str


class Earned(NamedTuple):
    """In units of the source's asset."""

    fees: int = 0
    rebates: int = 0
    insurance_paid: int = 0
    reversals: int = 0

    @property
    def net(self) -> int:
        return self.fees - self.rebates - self.insurance_paid + self.reversals

    def plus(self, other: "Earned") -> "Earned":
        return Earned(*(own + added for own, added in zip(self, other, strict=True)))


class Earnings(dict[Source, Earned]):
    def add(self, source: Source, earned: Earned) -> None:
        if any(earned):
            self[source] = self[source].plus(earned) if source in self else earned

    def add_all(self, pairs: Iterable[tuple[Source, Earned]]) -> None:
        for source, earned in pairs:
            self.add(source, earned)


# What `earnings_of` must be given of an entry. Every round has a rate step.
KINDS = ("transfer", "rate_step")
CHARGE_KINDS = ("position_fee", "funding", "charge_reversal")

# By the reason of a transfer.
_FEES = {
    **dict.fromkeys(("INFRASTRUCTURE_FEES", "LIQUIDITY_FEES"), Scheme.TRADE_FEE),
    **dict.fromkeys(("TREASURY_FEES", "BUYBACK_FEES"), Scheme.TRADE_FEE),
    "CYCLE_FEES": Scheme.MINORITY_REBATE,
}
_BETWEEN_TRADERS = ("MAKER_FEE", "REFERRAL_REWARD")
_PENALTIES = ("SLA_PENALTIES", "BOND_PENALTY", "BOND_PENALTY_REVERSED")
_ALLOCATIONS = ("LIQUIDITY_ALLOCATION", "LIQUIDITY_REMAINDER")
_IMBALANCES = ("FUNDING_IMBALANCE", "FUNDING_IMBALANCE_REVERSED")


def earnings_of(
    blocks: list[Block],
    summary: dict[str, Any] | None,
    charges: Callable[[], Iterable[Block]],
) -> Earnings:
    """`summary` is the entry's if it is a round. `charges` reads its records of CHARGE_KINDS."""
    earnings, imbalances = Earnings(), Counter[str]()
    for (reason, account_id, asset_id, instrument_id), amount in _transfers(blocks).items():
        if reason in _IMBALANCES:
            imbalances[instrument_id] += amount
        elif found := _of_transfer(reason, account_id, amount):
            scheme, receiver_id, earned = found
            earnings.add(Source(asset_id, instrument_id, scheme, receiver_id), earned)
    if summary:
        earnings.add_all(_of_round(summary, imbalances, _shortfalls(summary, charges)))
    if summary and "reversed_round_id" in summary:
        # A correction's charges belong with what it undid, so that the period shows one figure.
        reversal = Earnings()
        reversal.add_all((source, Earned(reversals=each.net)) for source, each in earnings.items())
        return reversal
    return earnings


def _transfers(blocks: list[Block]) -> Counter[tuple[str, str, str, str]]:
    """Sums by reason, account, asset and instrument."""
    sums: Counter[tuple[str, int, int, int]] = Counter()
    for table in (block.table for block in blocks if block.kind.name == "transfer"):
        columns = (
            table[name].to_list() for name in ("account", "asset", "instrument_id", "amount")
        )
        for reason, account, asset, instrument, amount in zip(
            table.text("reason"), *columns, strict=True
        ):
            receiver = NONE if reason in _BETWEEN_TRADERS else account
            sums[reason, receiver, asset, instrument] += amount
    ledger, named = blocks[0].ledger, Counter[tuple[str, str, str, str]]()
    for (reason, account, asset, instrument), amount in sums.items():
        account_id = "" if account == NONE else ledger.accounts.ids[account]
        instrument_id = "" if instrument == NONE else ledger.instrument_at[instrument].id
        named[reason, account_id, ledger.asset_at[asset].id, instrument_id] = amount
    return named


def _of_transfer(reason: str, account_id: str, amount: int) -> tuple[Scheme, str, Earned] | None:
    held_for_others = account_id.startswith(ESCROW_PREFIX)
    if reason in _BETWEEN_TRADERS:
        return Scheme.TRADE_FEE, "", Earned(fees=amount, rebates=amount)
    if reason in _FEES and held_for_others:
        return _FEES[reason], "", Earned(fees=amount, rebates=amount)
    if reason in _FEES:
        return _FEES[reason], account_id, Earned(fees=amount)
    if reason in _PENALTIES and account_id == INSURANCE:
        return Scheme.LIQUIDITY, account_id, Earned(fees=amount)
    if reason in _ALLOCATIONS and not held_for_others:
        return Scheme.LIQUIDITY, account_id, Earned(rebates=-amount)
    return None


def _of_round(
    summary: dict[str, Any], imbalances: Counter[str], shortfalls: Counter[str]
) -> Iterable[tuple[Source, Earned]]:
    scheme = (summary.get("reversed_kind") or summary["kind"]).removeprefix("ROUND_KIND_")
    for total in summary["instruments"]:
        instrument_id = total["instrument_id"]
        fees, rebates = _less_reversed(total, "fees"), _less_reversed(total, "rebates")
        shares = [(INSURANCE, Earned(insurance_paid=shortfalls[instrument_id]))]
        if scheme == Scheme.POSITION_FEE:
            shares.append((summary["beneficiary_account_id"], Earned(fees, rebates)))
        else:
            imbalance = imbalances[instrument_id]
            counterparty, dust = _gain(imbalance), _gain(fees - rebates - imbalance)
            passed_on = fees - counterparty.fees - dust.fees
            shares += [
                (summary.get("counterparty_account_id", ""), counterparty),
                (ROUNDING, dust),
                ("", Earned(passed_on, passed_on)),
            ]
        for account_id, earned in shares:
            yield Source(total["asset_id"], instrument_id, scheme, account_id), earned


def _shortfalls(summary: dict[str, Any], charges: Callable[[], Iterable[Block]]) -> Counter[str]:
    """By instrument. The summary has them by asset, so several instruments need the records."""
    by_asset = {
        total["asset_id"]: _less_reversed(total, "shortfall") for total in summary["assets"]
    }
    short = [total for total in summary["instruments"] if by_asset[total["asset_id"]]]
    if len(short) == len({total["asset_id"] for total in short}):
        return Counter({total["instrument_id"]: by_asset[total["asset_id"]] for total in short})
    found: Counter[str] = Counter()
    for block in charges():
        sign = -1 if block.kind.name == "charge_reversal" else 1
        amounts, instruments = block.table["shortfall"], block.table["instrument_id"]
        rows = amounts.nonzero
        for index, amount in zip(instruments[rows].to_list(), amounts[rows].to_list(), strict=True):
            found[block.ledger.instrument_at[index].id] += sign * amount
    return found


def _less_reversed(total: dict[str, Any], name: str) -> int:
    """A summary's amounts have all of their asset's places, so their digits are units."""
    charged, undone = total.get(name, "0"), total.get("reversed", {}).get(name, "0")
    return int(charged.replace(".", "")) - int(undone.replace(".", ""))


def _gain(amount: int) -> Earned:
    return Earned(fees=max(0, amount), rebates=max(0, -amount))
