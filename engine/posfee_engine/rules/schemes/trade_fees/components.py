"""The arithmetic of one fill's fee. Amounts are units; a notional is an exact ratio of units."""

from fractions import Fraction
from typing import NamedTuple, TypeAlias

from msgspec.structs import astuple

from posfee_engine.ledger.rounding import Round, divide, round_up
from posfee_engine.rules.schemes.fee_schedules import TradeFeeSchedule
from posfee_engine.rules.schemes.trade_fees.benefits import Cuts

Ratio: TypeAlias = tuple[int, int]


class Fee(NamedTuple):
    """In the order of payment when funds are short. Benefits apply to the first three."""

    maker: int
    infrastructure: int
    liquidity: int
    treasury: int
    buyback: int
    high_volume_rebate: int = 0

    def share(self, part: int, whole: int) -> "Fee":
        return Fee(*(round_up(component * part, whole) for component in self))

    def auction_half(self) -> "Fee":
        """What each side pays when there is no maker."""
        return self.share(1, 2)._replace(maker=0)

    def as_far_as(self, funds: int) -> "Fee":
        paid = []
        for component in self:
            paid.append(min(component, funds))
            funds -= paid[-1]
        return Fee(*paid)


class Factors:
    def __init__(self, schedule: TradeFeeSchedule) -> None:
        # In the order of a fee's components.
        self.fractions: tuple[Fraction, ...] = astuple(schedule)
        self._ratios: list[Ratio] = [factor.as_integer_ratio() for factor in self.fractions]
        self._max_rebate = schedule.treasury + schedule.buyback

    def fee(self, notional: Ratio, maker_rebate: Fraction | None = None) -> Fee:
        """Each component rounded up, with the maker's rebate carved from treasury and buyback."""
        value, per = notional
        fee = Fee(*[round_up(value * above, per * below) for above, below in self._ratios])
        shared = fee.treasury + fee.buyback
        if not maker_rebate or not shared:
            return fee
        rate, rate_per = min(maker_rebate, self._max_rebate).as_integer_ratio()
        rebate, rebate_per = value * rate, per * rate_per
        kept, kept_per = shared * rebate_per - rebate, shared * rebate_per
        return fee._replace(
            treasury=divide(fee.treasury * kept, kept_per, Round.DOWN),
            buyback=divide(fee.buyback * kept, kept_per, Round.DOWN),
            high_volume_rebate=divide(rebate, rebate_per, Round.DOWN),
        )


class Discounted(NamedTuple):
    fee: Fee
    referral_discount: int
    volume_discount: int


def discounted(fee: Fee, cuts: list[Cuts]) -> Discounted:
    """The referral discount comes off first, and the volume discount off what is left."""
    left, referral, volume = list(fee), 0, 0
    for component, cut in enumerate(cuts):
        first = _part(left[component], cut.referral_discount)
        second = _part(left[component] - first, cut.volume_discount)
        left[component] -= first + second
        referral, volume = referral + first, volume + second
    return Discounted(Fee(*left), referral, volume)


def less_rewards(paid: Fee, cuts: list[Cuts]) -> tuple[Fee, int]:
    """What is left for the usual recipients, and the referrer's part."""
    left = list(paid)
    for component, cut in enumerate(cuts):
        left[component] -= _part(left[component], cut.reward)
    return Fee(*left), sum(paid) - sum(left)


def _part(amount: int, ratio: Ratio) -> int:
    return divide(amount * ratio[0], ratio[1], Round.DOWN) if ratio[0] else 0
