"""What the matching engine reports: the market's state, and samples of resting orders."""

from collections import defaultdict
from enum import StrEnum
from fractions import Fraction

from msgspec.structs import replace

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Invalid
from posfee_engine.rules.command import Command, Terms
from posfee_engine.rules.schemes.liquidity import formulas
from posfee_engine.rules.schemes.liquidity.bonds import check_margins
from posfee_engine.rules.schemes.liquidity.market import SAMPLED_MICROSECONDS, Market, Progress


class ReportMarketState(Command, frozen=True):
    """What is None stays as it is. Every report is also a margin check."""

    name = "report_market_state"

    instrument_id: str
    target_stake: Fraction | None = None
    in_auction: bool | None = None

    def decide(self, draft: Draft) -> None:
        market = Market.of(draft, self.instrument_id)
        was_in_auction = market.state.in_auction
        if self.target_stake is not None:
            target = market.asset.units(self.target_stake, "target_stake")
            market.state = replace(market.state, target_stake=target)
        if self.in_auction is not None:
            market.state = replace(market.state, in_auction=self.in_auction)
        check_margins(market, penalise=not was_in_auction)
        market.save()


class Side(StrEnum):
    BUY = "BUY"
    SELL = "SELL"


class RestingOrder(Terms, frozen=True):
    account_id: str
    side: Side
    size: int
    price: Fraction
    probability: Fraction


class RecordBookSample(Command, frozen=True):
    name = "record_book_sample"

    instrument_id: str
    # How long the book stood like this.
    microseconds: int
    mid_price: Fraction
    orders: list[RestingOrder]
    min_valid_price: Fraction | None = None
    max_valid_price: Fraction | None = None

    def decide(self, draft: Draft) -> None:
        low, high = self.min_valid_price, self.max_valid_price
        if low and high and low > high:
            raise Invalid("min_valid_price", "is above max_valid_price")
        market = Market.of(draft, self.instrument_id)
        # Settlement ended the commitments, so this would only cut their time on the book.
        draft.live_instrument(market.instrument.id, "instrument_id")
        reach = self.mid_price * market.program.price_range
        in_range: dict[str, list[RestingOrder]] = defaultdict(list)
        for order in self.orders:
            if abs(order.price - self.mid_price) <= reach:
                in_range[order.account_id].append(order)

        # In an auction orders are parked: nobody scores, and nobody misses an obligation.
        committed, parked = market.committed, market.state.in_auction
        scores = formulas.normalised([self._raw_score(in_range[who]) for who in committed])
        seconds = Fraction(self.microseconds, 1_000_000)
        for (account_id, provider), score in zip(committed.items(), scores, strict=True):
            met = parked or _meets_obligation(market, provider.stake, in_range[account_id])
            so_far = market.progress(account_id)
            progress = Progress(
                score_sum=so_far.score_sum + (0 if parked else formulas.stored(score) * seconds),
                microseconds_on_book=so_far.microseconds_on_book + self.microseconds * met,
            )
            market.set_progress(account_id, progress)
        sampled = market.microseconds_sampled + self.microseconds
        draft.put(SAMPLED_MICROSECONDS, market.instrument.id, sampled)
        market.save()

    def _raw_score(self, orders: list[RestingOrder]) -> Fraction:
        """The volume-weighted probability of trading, which is zero outside the valid prices."""
        low, high = self.min_valid_price, self.max_valid_price
        likely = sum(
            order.size * order.probability
            for order in orders
            if (low or order.price) <= order.price <= (high or order.price)
        )
        return Fraction(likely) / (sum(order.size for order in orders) or 1)


def _meets_obligation(market: Market, stake: int, orders: list[RestingOrder]) -> bool:
    supplied = dict.fromkeys(Side, 0)
    for order in orders:
        supplied[order.side] += abs(market.instrument.value(order.size, order.price))
    return min(supplied.values()) >= market.obligation(stake)
