"""The arithmetic of liquidity provision. Money rounds down; stored ratios keep 18 places."""

from collections.abc import Sequence
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

from posfee_engine.ledger.limits import FRACTION_PLACES
from posfee_engine.ledger.rounding import Round, scale, to_places


class FeeMethod(StrEnum):
    MARGINAL_COST = "MARGINAL_COST"
    WEIGHTED_AVERAGE = "WEIGHTED_AVERAGE"
    CONSTANT = "CONSTANT"


def stored(ratio: Fraction) -> Fraction:
    return to_places(ratio, FRACTION_PLACES, Round.HALF_UP)


def normalised(weights: Sequence[Fraction | int]) -> list[Fraction]:
    """Each over their sum; equal parts if all are zero."""
    total = sum(weights)
    return [Fraction(weight) / total if total else Fraction(1, len(weights)) for weight in weights]


def fee_factor(
    method: FeeMethod, bids: list[tuple[Fraction, int]], target_stake: int, constant: Fraction
) -> Fraction:
    """The factor that these bids, each a fee and its stake, set."""
    if not bids:
        return Fraction(0)
    if method is FeeMethod.CONSTANT:
        return constant
    if method is FeeMethod.WEIGHTED_AVERAGE:
        total = sum(stake for _, stake in bids)
        return stored(Fraction(sum(fee * stake for fee, stake in bids)) / total)
    summed = 0
    for fee, stake in sorted(bids):
        summed += stake
        if summed >= target_stake:
            return fee
    return max(bids)[0]


class Equity(NamedTuple):
    """A provider's claim on a market, in units."""

    stake: int = 0
    virtual_stake: Fraction = Fraction(0)
    entry_valuation: Fraction = Fraction(0)

    def restaked(self, stake: int, all_virtual_stake: Fraction) -> "Equity":
        added = stake - self.stake
        if added <= 0:
            virtual = self.virtual_stake * stake / self.stake if self.stake else Fraction(0)
            return Equity(stake, stored(virtual), self.entry_valuation)
        valuation = self.entry_valuation * self.stake + (all_virtual_stake + added) * added
        return Equity(stake, self.virtual_stake + added, stored(valuation / stake))

    def grown(self, growth: Fraction) -> "Equity":
        virtual = max(Fraction(self.stake), stored(self.virtual_stake * (1 + growth)))
        return Equity(self.stake, virtual, self.entry_valuation)


def close_window(average: Fraction, number: int, traded: int) -> tuple[Fraction, Fraction]:
    """The average traded value once window `number` (from 0) has closed, and its growth."""
    new_average = stored((average * number + traded) / (number + 1))
    return new_average, (new_average - average) / average if average else Fraction(0)


def allocate(
    pool: int, shares: Sequence[Fraction], scores: Sequence[Fraction], share_fraction: Fraction
) -> list[int]:
    by_score = normalised(scores)
    by_both = normalised([share * score for share, score in zip(shares, by_score, strict=True)])
    return [
        scale(pool, share_fraction * both + (1 - share_fraction) * score, Round.DOWN)
        for both, score in zip(by_both, by_score, strict=True)
    ]


def raw_penalty(time_on_book: Fraction, minimum: Fraction, competition: Fraction) -> Fraction:
    if time_on_book < minimum:
        return Fraction(1)
    if minimum == 1:
        return Fraction(0)
    return stored((1 - (time_on_book - minimum) / (1 - minimum)) * competition)


def applied_penalty(raw: Fraction, earlier: Sequence[Fraction], epochs: int) -> Fraction:
    """The earlier raw penalties come oldest first."""
    recent = earlier[-epochs:] if epochs else ()
    return max(raw, Fraction(sum(recent)) / len(recent)) if recent else raw


class EpochPayout(NamedTuple):
    net: list[int]
    bonus: list[int]
    to_insurance: int


def epoch_payout(held: Sequence[int], penalties: Sequence[Fraction]) -> EpochPayout:
    nothing = [0] * len(held)
    if all(penalty == 1 for penalty in penalties):
        return EpochPayout(nothing, nothing, sum(held))
    earned = [(1 - penalty) * amount for amount, penalty in zip(held, penalties, strict=True)]
    net = [scale(1, amount, Round.DOWN) for amount in earned]
    return EpochPayout(net, pro_rata(sum(held) - sum(net), earned), 0)


def pro_rata(amount: int, weights: Sequence[Fraction | int]) -> list[int]:
    """Shares of the amount, rounded down; none at all if every weight is zero."""
    return [scale(amount if any(weights) else 0, part, Round.DOWN) for part in normalised(weights)]
