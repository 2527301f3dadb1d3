"""TradeFeeService: schedules, tiers, benefits and pools."""

from fractions import Fraction

from msgspec.structs import asdict

from posfee.v1 import trade_fees_pb2 as pb
from posfee.v1.trade_fees_pb2_grpc import TradeFeeServiceServicer
from posfee_engine.ledger.limits import (
    MAX_REWARD_MULTIPLIER,
    MAX_TIERS,
    MAX_WINDOW_DAYS,
)
from posfee_engine.rules.book.pools import Payout, PayOutPool
from posfee_engine.rules.schemes.fee_schedules import ZERO, TradeFeeSchedule
from posfee_engine.rules.schemes.trade_fees.benefits import (
    FEE_PROGRAMS,
    AccountBenefits,
    AssetBenefits,
    Benefits,
    FeeProgram,
    Rates,
    SetAccountBenefits,
    SetFeeProgram,
    Tier,
)
from posfee_engine.rules.schemes.trade_fees.commands import SetTradeFeeSchedule
from posfee_engine.rules.schemes.trade_fees.scheme import schedule_in_force
from posfee_gateway.server.services.base import Context, Service, find_account
from posfee_gateway.server.wire.fields import Fields
from posfee_gateway.server.wire.replies import filled


class TradeFeeService(Service, TradeFeeServiceServicer):
    def SetTradeFeeSchedule(
        self, request: pb.SetTradeFeeScheduleRequest, context: Context
    ) -> pb.SetTradeFeeScheduleResponse:
        fields = Fields(request)
        factors = _fractions(fields.child("schedule"), TradeFeeSchedule.__struct_fields__)
        schedule = TradeFeeSchedule(*factors) if fields.has("schedule") else None
        command = SetTradeFeeSchedule(fields.id("instrument_id"), schedule)
        return self.write(request, command, pb.SetTradeFeeScheduleResponse, id_optional=True)

    def GetTradeFeeSchedule(
        self, request: pb.GetTradeFeeScheduleRequest, context: Context
    ) -> pb.GetTradeFeeScheduleResponse:
        instrument_id = Fields(request).id("instrument_id")
        with self.view() as view:
            schedule = schedule_in_force(view, view.instrument(instrument_id, "instrument_id"))
        return filled(pb.GetTradeFeeScheduleResponse(), {"schedule": schedule and asdict(schedule)})

    def SetFeeProgram(
        self, request: pb.SetFeeProgramRequest, context: Context
    ) -> pb.SetFeeProgramResponse:
        fields, defaults = Fields(request), FeeProgram()
        program = fields.child("program")
        tiers = tuple(
            Tier(row.not_negative("min_volume"), _benefits(row.child("benefits")))
            for row in program.rows("tiers", MAX_TIERS, least=0)
        )
        days = program.integer("window_days", 0, MAX_WINDOW_DAYS) or defaults.window_days
        cap = program.fraction("max_reward_proportion", defaults.max_reward_proportion)
        command = SetFeeProgram(fields.id("asset_id"), FeeProgram(days, cap, tiers))
        return self.write(request, command, pb.SetFeeProgramResponse, id_optional=True)

    def GetFeeProgram(
        self, request: pb.GetFeeProgramRequest, context: Context
    ) -> pb.GetFeeProgramResponse:
        asset_id = Fields(request).id("asset_id")
        with self.view() as view:
            program = view.get(FEE_PROGRAMS, view.asset(asset_id, "asset_id").id) or FeeProgram()
        return filled(pb.GetFeeProgramResponse(), {"program": asdict(program)})

    def SetAccountBenefits(
        self, request: pb.SetAccountBenefitsRequest, context: Context
    ) -> pb.SetAccountBenefitsResponse:
        fields = Fields(request)
        referrer = fields.account_id("referrer_account_id", optional=True)
        granted = AccountBenefits(referrer, _benefits(fields.child("benefits")))
        command = SetAccountBenefits(fields.account_id(), granted)
        return self.write(request, command, pb.SetAccountBenefitsResponse, id_optional=True)

    def GetAccountBenefits(
        self, request: pb.GetAccountBenefitsRequest, context: Context
    ) -> pb.GetAccountBenefitsResponse:
        account_id, asset_id = Fields(request).account_id(), Fields(request).id("asset_id")
        with self.view() as view:
            find_account(view.ledger, account_id)
            asset = view.asset(asset_id, "asset_id")
            standing = AssetBenefits(view, asset).standing(account_id)
        reply = pb.GetAccountBenefitsResponse(
            volume=asset.format(standing.traded), maker_volume=asset.format(standing.made)
        )
        return filled(reply, {**asdict(standing.own), "benefits_in_force": standing.benefits()})

    def PayOutPool(self, request: pb.PayOutPoolRequest, context: Context) -> pb.PayOutPoolResponse:
        fields = Fields(request)
        payouts = [
            Payout(row.account_id(), row.positive("amount")) for row in fields.rows("payouts")
        ]
        command = PayOutPool(fields.account_id("pool_account_id"), fields.id("asset_id"), payouts)
        return self.write(request, command, pb.PayOutPoolResponse)


def _fractions(fields: Fields, names: tuple[str, ...]) -> list[Fraction]:
    return [fields.fraction(name, ZERO) for name in names]


def _benefits(fields: Fields) -> Benefits:
    def rates(name: str) -> Rates | None:
        found = _fractions(fields.child(name), Rates.__struct_fields__)
        return Rates(*found) if fields.has(name) else None

    return Benefits(
        rates("referral_discount"),
        rates("volume_discount"),
        rates("referral_reward"),
        fields.optional_not_negative("reward_multiplier", MAX_REWARD_MULTIPLIER),
        fields.optional_not_negative("maker_rebate", 1),
    )
