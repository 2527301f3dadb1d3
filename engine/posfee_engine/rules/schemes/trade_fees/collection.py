"""Who pays a fill's fee, whether they can, and where it goes."""

from dataclasses import dataclass, field

from msgspec.structs import replace

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Invalid, Refused
from posfee_engine.ledger.instruments import Instrument
from posfee_engine.ledger.records import NONE, Field, RecordKind
from posfee_engine.rules.book import pools
from posfee_engine.rules.schemes.fee_schedules import TRADE_FEE_SCHEDULES, TradeFeeSchedule
from posfee_engine.rules.schemes.liquidity.market import liquidity_fee_factor
from posfee_engine.rules.schemes.trade_fees import components
from posfee_engine.rules.schemes.trade_fees.benefits import AssetBenefits, Cuts
from posfee_engine.rules.schemes.trade_fees.components import HIGH_VOLUME_REBATE, MAKER, Factors
from posfee_engine.rules.schemes.trade_fees.trade import Aggressor, Mode, Trade

_ROLES = ("UNSPECIFIED", "BUYER", "SELLER", "LIQUIDATED_PARTY")
_BUYER, _SELLER, _LIQUIDATED = 1, 2, 3
_AMOUNTS = (
    *("amount", "maker", "infrastructure", "liquidity", "treasury", "buyback"),
    *("high_volume_rebate", "referrer_reward", "referral_discount", "volume_discount"),
    *("from_general", "from_margin", "shortfall"),
)
TRADE_FEE = RecordKind(
    "trade_fee",
    {
        "instrument_id": Field.INSTRUMENT,
        "trade_id": Field.TEXT,
        "payer": _ROLES,
        "maker_account_id": Field.ACCOUNT,
        "referrer_account_id": Field.ACCOUNT,
        **dict.fromkeys(_AMOUNTS, Field.AMOUNT),
    },
)


def schedule_in_force(draft: Draft, instrument: Instrument) -> TradeFeeSchedule | None:
    schedule = draft.get(TRADE_FEE_SCHEDULES, instrument.id)
    factor = liquidity_fee_factor(draft, instrument) if schedule else None
    return replace(schedule, liquidity=factor) if schedule and factor is not None else schedule


@dataclass
class _Book:
    """One instrument's fees over a batch."""

    instrument: Instrument
    factors: Factors
    benefits: AssetBenefits
    # What each component has collected, for the pools.
    collected: list[int] = field(default_factory=lambda: [0] * 6)


class Collector:
    """Collects a batch's fees. Pools get one record a batch, written by `distribute`."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._books: dict[int, _Book | None] = {}
        self._benefits: dict[int, AssetBenefits] = {}

    def collect(self, trade: Trade, instrument: Instrument, value: int, where: str) -> None:
        """Take the fee of a fill that has just been executed."""
        if instrument.index not in self._books:
            self._books[instrument.index] = self._open_book(instrument)
        book = self._books[instrument.index]
        if book is None:
            return
        size, per = instrument.exact_value(trade.size, trade.price)
        notional = abs(size), per
        sides = (trade.buyer_account_id, _BUYER), (trade.seller_account_id, _SELLER)
        maker = ""
        if _both_sides_pay(trade, where):
            half = components.auction_half(book.factors.fee(notional))
            for payer, role in sides:
                self._take(book, trade, payer, role, half, book.benefits.standing(payer).cuts())
        else:
            (taker, role), (maker, _) = sides if trade.aggressor is Aggressor.BUYER else sides[::-1]
            if trade.mode is Mode.POSITION_RESOLUTION:
                self._share_among_liquidated(book, trade, book.factors.fee(notional), maker, where)
            else:
                fee = book.factors.fee(notional, book.benefits.standing(maker).maker_rebate())
                cuts = book.benefits.standing(taker).cuts()
                self._take(book, trade, taker, role, fee, cuts, maker, refuse_at=where)
        if book.benefits.thresholds:
            for account_id, _ in sides:
                book.benefits.count_volume(
                    account_id, abs(value), abs(value) * (account_id == maker)
                )

    def distribute(self) -> None:
        for book in filter(None, self._books.values()):
            instrument = book.instrument
            for component, pool, reason in (
                (components.INFRASTRUCTURE, pools.INFRASTRUCTURE, "INFRASTRUCTURE_FEES"),
                (components.LIQUIDITY, pools.liquidity_pool(instrument), "LIQUIDITY_FEES"),
                (components.TREASURY, pools.TREASURY, "TREASURY_FEES"),
                (components.BUYBACK, pools.BUYBACK, "BUYBACK_FEES"),
            ):
                amount = book.collected[component]
                self._draft.post(pool, instrument.asset, amount, reason, instrument)

    def _open_book(self, instrument: Instrument) -> _Book | None:
        schedule, asset = schedule_in_force(self._draft, instrument), instrument.asset
        if schedule is None:
            return None
        if asset.index not in self._benefits:
            self._benefits[asset.index] = AssetBenefits(self._draft, asset)
        return _Book(instrument, Factors(schedule), self._benefits[asset.index])

    def _share_among_liquidated(
        self, book: _Book, trade: Trade, fee: list[int], maker: str, where: str
    ) -> None:
        if not trade.liquidated_parties:
            raise Invalid(f"{where}.liquidated_parties", "is required in position resolution")
        whole = sum(abs(party.size) for party in trade.liquidated_parties)
        for row, party in enumerate(trade.liquidated_parties):
            self._draft.require_account(
                party.account_id, f"{where}.liquidated_parties[{row}].account_id"
            )
            share = components.share_of(fee, abs(party.size), whole)
            self._take(book, trade, party.account_id, _LIQUIDATED, share, [], maker)

    def _take(
        self,
        book: _Book,
        trade: Trade,
        payer: str,
        role: int,
        fee: list[int],
        cuts: list[Cuts],
        maker: str = "",
        refuse_at: str = "",
    ) -> None:
        """Take what there is. With `refuse_at`, refuse a fee that leaves too little margin."""
        draft, instrument, asset = self._draft, book.instrument, book.instrument.asset
        paid, referral_discount, volume_discount = components.discounted(fee, cuts)
        due = sum(paid)
        balance = draft.balance(payer, asset)
        pnl, initial_margin, maintenance_margin = draft.exposure(payer, asset)
        if refuse_at and due and due > (spare := balance + min(0, pnl - maintenance_margin)):
            raise Refused(
                "INSUFFICIENT_FEE_MARGIN",
                f"{refuse_at}: {payer!r} owes a fee of {asset.format(due)} {asset.id} and has "
                f"{asset.format(spare)} beyond its maintenance margin",
                field=refuse_at,
                trade_id=trade.trade_id,
                account_id=payer,
                asset_id=asset.id,
                required=asset.format(due),
                available=asset.format(spare),
            )
        amount = min(due, max(0, balance))
        if amount < due:
            paid = components.as_far_as(amount, paid)
        reward = components.take_rewards(paid, cuts)
        referrer = book.benefits.standing(payer).own.referrer_account_id if reward else ""
        from_general = min(amount, max(0, balance - initial_margin))
        draft.record(
            *(TRADE_FEE, payer, asset, -amount, instrument.index, trade.trade_id, role),
            draft.account_index(maker) if maker else NONE,
            draft.account_index(referrer) if referrer else NONE,
            *(amount, *paid, reward, referral_discount, volume_discount),
            *(from_general, amount - from_general, due - amount),
        )
        for component, units in enumerate(paid):
            book.collected[component] += units
        draft.post(
            maker, asset, paid[MAKER] + paid[HIGH_VOLUME_REBATE], "MAKER_FEE", instrument, payer
        )
        draft.post(referrer, asset, reward, "REFERRAL_REWARD", instrument, payer)


def _both_sides_pay(trade: Trade, where: str) -> bool:
    if trade.mode in (Mode.AUCTION, Mode.OPENING_AUCTION):
        return True
    if trade.aggressor is None:
        raise Invalid(f"{where}.aggressor", f"is required, as {trade.instrument_id} has trade fees")
    if trade.aggressor is Aggressor.BOTH and trade.mode is not Mode.BATCH_AUCTION:
        raise Invalid(f"{where}.aggressor", "can be both sides only in an auction")
    return trade.aggressor is Aggressor.BOTH
