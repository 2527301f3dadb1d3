"""Trade fees at the seam."""

from msgspec.structs import replace

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.rules.book.fill_columns import FillColumns
from posfee_engine.rules.schemes.fee_schedules import TRADE_FEE_SCHEDULES, TradeFeeSchedule
from posfee_engine.rules.schemes.liquidity.market import liquidity_fee_factor
from posfee_engine.rules.schemes.trade_fees.batch_collection import collect_batch
from posfee_engine.rules.schemes.trade_fees.benefits import AssetBenefits
from posfee_engine.rules.schemes.trade_fees.collection import Collector
from posfee_engine.rules.schemes.trade_fees.components import Factors
from posfee_engine.rules.seam import Fill, Scheme


def schedule_in_force(draft: Draft, instrument: Instrument) -> TradeFeeSchedule | None:
    """Providers' bids set the liquidity factor, with or without a schedule."""
    schedule = draft.get(TRADE_FEE_SCHEDULES, instrument.id)
    factor = liquidity_fee_factor(draft, instrument)
    if factor is None or not (schedule or factor):
        return schedule
    return replace(schedule or TradeFeeSchedule(), liquidity=factor)


class TradeFees(Scheme):
    def __init__(self, draft: Draft) -> None:
        super().__init__(draft)
        # These three are by index.
        self._factors: dict[int, Factors | None] = {}
        self._collectors: dict[int, Collector] = {}
        self._benefits: dict[int, AssetBenefits] = {}

    def before_fee(self, fill: Fill) -> None:
        # A fill pays the factor that stood when it happened, even if it closes a provider out.
        self._factors_of(fill.instrument)

    def take_fee(self, fill: Fill) -> None:
        if factors := self._factors_of(fill.instrument):
            self._collector(fill.instrument).collect(fill, factors)
        if fill.trade.liquidated_parties:
            del self._factors[fill.instrument.index]

    def traded(
        self, instrument: Instrument, sides: tuple[str, str], notional: int, maker_id: str
    ) -> None:
        self._benefits_in(instrument.asset).count_fill(sides, notional, maker_id)

    def takes_columns(self, instrument: Instrument) -> bool:
        return True

    def take_columns(self, fills: FillColumns) -> None:
        instruments = fills.instruments.distinct
        factors = [self._factors_of(instrument) for instrument in instruments]
        benefits = [self._benefits_in(instrument.asset) for instrument in instruments]
        totals = collect_batch(self.draft, fills, factors, benefits)
        for instrument, its_factors, total in zip(instruments, factors, totals, strict=True):
            if its_factors:
                self._collector(instrument).add(total)

    def finish(self) -> None:
        for collector in self._collectors.values():
            collector.distribute()

    def _factors_of(self, instrument: Instrument) -> Factors | None:
        if instrument.index not in self._factors:
            schedule = schedule_in_force(self.draft, instrument)
            self._factors[instrument.index] = Factors(schedule) if schedule else None
        return self._factors[instrument.index]

    def _collector(self, instrument: Instrument) -> Collector:
        if instrument.index not in self._collectors:
            benefits = self._benefits_in(instrument.asset)
            self._collectors[instrument.index] = Collector(self.draft, instrument, benefits)
        return self._collectors[instrument.index]

    def _benefits_in(self, asset: Asset) -> AssetBenefits:
        if asset.index not in self._benefits:
            self._benefits[asset.index] = AssetBenefits(self.draft, asset)
        return self._benefits[asset.index]
