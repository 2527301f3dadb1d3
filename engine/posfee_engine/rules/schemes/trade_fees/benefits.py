"""Discounts, referrer rewards and maker rebates: set by account, or earned by rolling volume."""

from bisect import bisect_right
from fractions import Fraction
from typing import NamedTuple

from msgspec import Struct

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import Asset
from posfee_engine.ledger.registers import Register, key_of
from posfee_engine.rules.command import Command, Terms
from posfee_engine.rules.schemes.fee_schedules import ZERO


class Rates(Terms, frozen=True):
    """One rate for each component that benefits apply to."""

    maker: Fraction = ZERO
    infrastructure: Fraction = ZERO
    liquidity: Fraction = ZERO


class Benefits(Terms, frozen=True):
    """What is None is not granted here."""

    referral_discount: Rates | None = None
    volume_discount: Rates | None = None
    referral_reward: Rates | None = None
    reward_multiplier: Fraction | None = None
    maker_rebate: Fraction | None = None


class AccountBenefits(Terms, frozen=True):
    referrer_account_id: str = ""
    benefits: Benefits = Benefits()


class Tier(Terms, frozen=True):
    min_volume: Fraction
    benefits: Benefits


class FeeProgram(Terms, frozen=True):
    window_days: int = 30
    max_reward_proportion: Fraction = Fraction(1)
    tiers: tuple[Tier, ...] = ()


class DayVolume(Struct, array_like=True, frozen=True):
    """Notional in units on one UTC day, given as its ordinal."""

    day: int
    traded: int
    made: int


ACCOUNT_BENEFITS = Register("account_benefits", AccountBenefits)
FEE_PROGRAMS = Register("fee_programs", FeeProgram)
VOLUMES = Register("volumes", list[DayVolume])


class SetAccountBenefits(Command, frozen=True):
    name = "set_account_benefits"

    account_id: str
    granted: AccountBenefits

    def decide(self, draft: Draft) -> None:
        draft.require_account(self.account_id, "account_id")
        if referrer := self.granted.referrer_account_id:
            draft.require_account(referrer, "referrer_account_id")
            if referrer == self.account_id:
                raise Invalid("referrer_account_id", "an account cannot refer itself")
        draft.put(ACCOUNT_BENEFITS, self.account_id, self.granted)
        draft.note_setting("account_benefits", self.granted, account_id=self.account_id)


class SetFeeProgram(Command, frozen=True):
    name = "set_fee_program"

    asset_id: str
    program: FeeProgram

    def decide(self, draft: Draft) -> None:
        asset = draft.asset(self.asset_id, "asset_id")
        below = -1
        for row, tier in enumerate(self.program.tiers):
            field = f"program.tiers[{row}].min_volume"
            if (volume := asset.units(tier.min_volume, field)) <= below:
                raise Invalid(field, "must be above that of the tier before it")
            below = volume
        draft.put(FEE_PROGRAMS, asset.id, self.program)
        draft.note_setting("fee_program", self.program, asset=asset)


class Cuts(NamedTuple):
    """What comes off one component, as numerators and denominators."""

    referral_discount: tuple[int, int]
    volume_discount: tuple[int, int]
    reward: tuple[int, int]


class Standing:
    """An account's benefits and rolling volume in one asset, as a batch of fills moves them."""

    def __init__(self, rules: "AssetBenefits", account_id: str) -> None:
        self._rules = rules
        self.own = rules.draft.get(ACCOUNT_BENEFITS, account_id) or _NOTHING
        self.days: list[DayVolume] = []
        self.traded = self.made = 0
        if rules.counts_volume and (days := rules.draft.get(VOLUMES, rules.key(account_id))):
            self.days = [each for each in days if each.day >= rules.first_day]
            self.traded = sum(each.traded for each in self.days)
            self.made = sum(each.made for each in self.days)

    def benefits(self) -> Benefits:
        """What applies now. The account's own settings come before its tier's."""
        own, tier = self.own.benefits, self._rules.tier(self.traded)
        referred = tier if self.own.referrer_account_id else _NOTHING.benefits
        multiplier = own.reward_multiplier
        return Benefits(
            own.referral_discount or referred.referral_discount,
            own.volume_discount or tier.volume_discount,
            own.referral_reward or referred.referral_reward,
            referred.reward_multiplier if multiplier is None else multiplier,
            self.maker_rebate(),
        )

    def maker_rebate(self) -> Fraction | None:
        own = self.own.benefits.maker_rebate
        return self._rules.tier(self.made).maker_rebate if own is None else own

    def cuts(self) -> list[Cuts]:
        """For maker, infrastructure and liquidity; or empty, if nothing comes off."""
        rules = self._rules
        key = id(self.own), bisect_right(rules.thresholds, self.traded)
        if key not in rules.known_cuts:
            rules.known_cuts[key] = self._work_out_cuts()
        return rules.known_cuts[key]

    def _work_out_cuts(self) -> list[Cuts]:
        granted = self.benefits()
        reward = granted.referral_reward if self.own.referrer_account_id else None
        all_rates = granted.referral_discount, granted.volume_discount, reward
        if not any(all_rates):
            return []
        multiplier = 1 if granted.reward_multiplier is None else granted.reward_multiplier
        cap = self._rules.program.max_reward_proportion
        cuts = []
        for component in Rates.__struct_fields__:
            referral, volume, factor = (getattr(rates, component, ZERO) for rates in all_rates)
            ratios = referral, volume, min(factor * multiplier, cap)
            cuts.append(Cuts(*(ratio.as_integer_ratio() for ratio in ratios)))
        return cuts


_NOTHING = AccountBenefits()


class AssetBenefits:
    """One asset's fee program, and the standing of each account that a batch has touched."""

    def __init__(self, draft: Draft, asset: Asset) -> None:
        self.draft, self._asset = draft, asset
        program = draft.get(FEE_PROGRAMS, asset.id)
        self.program, self.counts_volume = program or FeeProgram(), program is not None
        self.thresholds = [
            asset.units(tier.min_volume, "min_volume") for tier in self.program.tiers
        ]
        self._tiers = [_NOTHING.benefits, *(tier.benefits for tier in self.program.tiers)]
        self._today = draft.time.toordinal()
        self.first_day = self._today - self.program.window_days + 1
        self.known_cuts: dict[tuple[int, int], list[Cuts]] = {}
        self._standings: dict[str, Standing] = {}

    def key(self, account_id: str) -> str:
        return key_of(self._asset.id, account_id)

    def tier(self, volume: int) -> Benefits:
        return self._tiers[bisect_right(self.thresholds, volume)]

    def standing(self, account_id: str) -> Standing:
        found = self._standings.get(account_id)
        if found is None:
            found = self._standings[account_id] = Standing(self, account_id)
        return found

    def count_fill(self, sides: tuple[str, str], notional: int, maker_id: str) -> None:
        if self.counts_volume:
            for account_id in sides:
                self._count_volume(account_id, notional, notional if account_id == maker_id else 0)

    def _count_volume(self, account_id: str, traded: int, made: int) -> None:
        standing = self.standing(account_id)
        standing.traded += traded
        standing.made += made
        days = standing.days
        if days and days[-1].day == self._today:
            today = days.pop()
            traded, made = today.traded + traded, today.made + made
        days.append(DayVolume(self._today, traded, made))
        self.draft.put(VOLUMES, self.key(account_id), days)
