"""The arithmetic of one fill's fee. Amounts are units; a notional is an exact ratio of units."""

from fractions import Fraction
from typing import NamedTuple, TypeAlias

from posfee_engine.ledger.rounding import Round, divide, round_up
from posfee_engine.rules.schemes.fee_schedules import TradeFeeSchedule
from posfee_engine.rules.schemes.trade_fees.benefits import Cuts

Ratio: TypeAlias = tuple[int, int]

# A fee is a list in this order, which is also the order of payment when funds are short.
MAKER, INFRASTRUCTURE, LIQUIDITY, TREASURY, BUYBACK, HIGH_VOLUME_REBATE = range(6)


class Factors:
    def __init__(self, schedule: TradeFeeSchedule) -> None:
        factors = (getattr(schedule, name) for name in schedule.__struct_fields__)
        self._ratios: list[Ratio] = [factor.as_integer_ratio() for factor in factors]
        self._max_rebate = schedule.treasury + schedule.buyback

    def fee(self, notional: Ratio, maker_rebate: Fraction | None = None) -> list[int]:
        """Each component rounded up, with the maker's rebate carved from treasury and buyback."""
        value, per = notional
        fee = [round_up(value * above, per * below) for above, below in self._ratios]
        shared = fee[TREASURY] + fee[BUYBACK]
        if not maker_rebate or not shared:
            return [*fee, 0]
        rate, rate_per = min(maker_rebate, self._max_rebate).as_integer_ratio()
        rebate, rebate_per = value * rate, per * rate_per
        kept, kept_per = shared * rebate_per - rebate, shared * rebate_per
        fee[TREASURY] = divide(fee[TREASURY] * kept, kept_per, Round.DOWN)
        fee[BUYBACK] = divide(fee[BUYBACK] * kept, kept_per, Round.DOWN)
        return [*fee, divide(rebate, rebate_per, Round.DOWN)]


def share_of(fee: list[int], part: int, whole: int) -> list[int]:
    return [round_up(component * part, whole) for component in fee]


def auction_half(fee: list[int]) -> list[int]:
    """What each side pays when there is no maker."""
    return [0, *share_of(fee[1:], 1, 2)]


class Discounted(NamedTuple):
    fee: list[int]
    referral_discount: int
    volume_discount: int


def discounted(fee: list[int], cuts: list[Cuts]) -> Discounted:
    """The referral discount comes off first, and the volume discount off what is left."""
    fee, referral, volume = fee.copy(), 0, 0
    for component, cut in enumerate(cuts):
        first = _part(fee[component], cut.referral_discount)
        second = _part(fee[component] - first, cut.volume_discount)
        fee[component] -= first + second
        referral, volume = referral + first, volume + second
    return Discounted(fee, referral, volume)


def take_rewards(paid: list[int], cuts: list[Cuts]) -> int:
    """Take the referrer's part out of what was paid, in place, and return it."""
    total = 0
    for component, cut in enumerate(cuts):
        reward = _part(paid[component], cut.reward)
        paid[component] -= reward
        total += reward
    return total


def as_far_as(funds: int, fee: list[int]) -> list[int]:
    paid = []
    for component in fee:
        paid.append(min(component, funds))
        funds -= paid[-1]
    return paid


def _part(amount: int, ratio: Ratio) -> int:
    return divide(amount * ratio[0], ratio[1], Round.DOWN) if ratio[0] else 0
