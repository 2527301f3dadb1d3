"""Who pays a fill's fee, whether they can, and where it goes."""

from dataclasses import dataclass, field
from enum import IntEnum

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import Invalid, Refused
from posfee_engine.ledger.instruments import Asset, Instrument
from posfee_engine.ledger.records import AccountId, Amount, Record, record_kind
from posfee_engine.rules.book import pools
from posfee_engine.rules.book.trade import Aggressor, Mode
from posfee_engine.rules.schemes.trade_fees.benefits import AssetBenefits, Cuts
from posfee_engine.rules.schemes.trade_fees.components import Factors, Fee, discounted, less_rewards
from posfee_engine.rules.seam import Fill


class Payer(IntEnum):
    UNSPECIFIED = 0
    BUYER = 1
    SELLER = 2
    LIQUIDATED_PARTY = 3


@record_kind("trade_fee")
class TradeFee(Record, frozen=True, kw_only=True):
    instrument: Instrument
    trade_id: str
    payer: Payer
    maker_account_id: AccountId
    referrer_account_id: AccountId
    amount: Amount
    maker: Amount
    infrastructure: Amount
    liquidity: Amount
    treasury: Amount
    buyback: Amount
    high_volume_rebate: Amount
    referrer_reward: Amount
    referral_discount: Amount
    volume_discount: Amount
    from_general: Amount
    from_margin: Amount
    shortfall: Amount


@dataclass
class Collector:
    """Collects one instrument's fees. Each pool gets one record a batch, from `distribute`."""

    draft: Draft
    instrument: Instrument
    benefits: AssetBenefits
    _collected: list[Fee] = field(default_factory=list)

    def collect(self, fill: Fill, factors: Factors) -> None:
        trade, standing = fill.trade, self.benefits.standing
        value, per = self.instrument.exact_value(trade.size, trade.price)
        notional = abs(value), per
        sides = {Payer.BUYER: trade.buyer_account_id, Payer.SELLER: trade.seller_account_id}
        if trade.mode is Mode.POSITION_RESOLUTION and not trade.liquidated_parties:
            return  # Closed-out positions are being netted, which is free.
        if _both_sides_pay(fill):
            half = factors.fee(notional).auction_half()
            for role, payer_id in sides.items():
                self._take(fill, payer_id, role, half, standing(payer_id).cuts())
        elif trade.mode is Mode.POSITION_RESOLUTION:
            self._share_among_liquidated(fill, factors.fee(notional))
        else:
            role = Payer.BUYER if trade.aggressor is Aggressor.BUYER else Payer.SELLER
            fee = factors.fee(notional, standing(trade.maker_id).maker_rebate())
            self._take(fill, sides[role], role, fee, standing(sides[role]).cuts(), in_full=True)

    def add(self, collected: Fee) -> None:
        self._collected.append(collected)

    def distribute(self) -> None:
        if not self._collected:
            return
        total, instrument = Fee(*map(sum, zip(*self._collected, strict=True))), self.instrument
        for pool, amount, reason in (
            (pools.INFRASTRUCTURE, total.infrastructure, "INFRASTRUCTURE_FEES"),
            (pools.liquidity_pool(instrument), total.liquidity, "LIQUIDITY_FEES"),
            (pools.TREASURY, total.treasury, "TREASURY_FEES"),
            (pools.BUYBACK, total.buyback, "BUYBACK_FEES"),
        ):
            self.draft.post(pool, instrument.asset, amount, reason, instrument)

    def _share_among_liquidated(self, fill: Fill, fee: Fee) -> None:
        parties = fill.trade.liquidated_parties
        whole = sum(abs(party.size) for party in parties)
        for row, party in enumerate(parties):
            where = f"{fill.field}.liquidated_parties[{row}].account_id"
            self.draft.require_account(party.account_id, where)
            self.draft.require_may_charge(party.account_id, where)
            share = fee.share(abs(party.size), whole)
            self._take(fill, party.account_id, Payer.LIQUIDATED_PARTY, share, cuts=[])

    def _take(
        self,
        fill: Fill,
        payer_id: str,
        role: Payer,
        fee: Fee,
        cuts: list[Cuts],
        *,
        in_full: bool = False,
    ) -> None:
        """Take what there is, or with `in_full`, all of it unless the fill must be refused."""
        draft, instrument, asset = self.draft, self.instrument, self.instrument.asset
        trade_id, maker_id = fill.trade.trade_id, fill.trade.maker_id
        owed, referral_discount, volume_discount = discounted(fee, cuts)
        due = sum(owed)
        if in_full:
            self._require_margin(fill, payer_id, due)
            balance, amount = draft.balance(payer_id, asset), due
        else:
            balance = draft.balance(payer_id, asset) + fill.loss_of(payer_id)
            amount = min(due, max(0, balance))
        paid, reward = less_rewards(owed if amount == due else owed.as_far_as(amount), cuts)
        referrer_id = self.benefits.standing(payer_id).own.referrer_account_id if reward else ""
        from_general = min(amount, max(0, balance - draft.exposure(payer_id, asset).initial_margin))
        draft.record(
            TradeFee(
                account=payer_id,
                asset=asset,
                balance_change=-amount,
                instrument=instrument,
                trade_id=trade_id,
                payer=role,
                maker_account_id=maker_id,
                referrer_account_id=referrer_id,
                amount=amount,
                maker=paid.maker,
                infrastructure=paid.infrastructure,
                liquidity=paid.liquidity,
                treasury=paid.treasury,
                buyback=paid.buyback,
                high_volume_rebate=paid.high_volume_rebate,
                referrer_reward=reward,
                referral_discount=referral_discount,
                volume_discount=volume_discount,
                from_general=from_general,
                from_margin=amount - from_general,
                shortfall=due - amount,
            )
        )
        self.add(paid)
        for payee_id, share, reason in (
            (maker_id, paid.maker + paid.high_volume_rebate, "MAKER_FEE"),
            (referrer_id, reward, "REFERRAL_REWARD"),
        ):
            draft.post(payee_id, asset, share, reason, instrument, payer_id, trade_id=trade_id)

    def _require_margin(self, fill: Fill, payer_id: str, due: int) -> None:
        asset = self.instrument.asset
        pnl, _, maintenance_margin = self.draft.exposure(payer_id, asset)
        spare = self.draft.balance(payer_id, asset) + pnl - maintenance_margin
        if due and due > spare:
            raise short_of_margin(fill.field, fill.trade.trade_id, payer_id, asset, due, spare)


def short_of_margin(
    field: str, trade_id: str, payer_id: str, asset: Asset, due: int, spare: int
) -> Refused:
    return Refused(
        "INSUFFICIENT_FEE_MARGIN",
        f"{field}: {payer_id!r} owes a fee of {asset.format(due)} {asset.id} and has "
        f"{asset.format(spare)} of equity beyond its maintenance margin",
        field=field,
        trade_id=trade_id,
        account_id=payer_id,
        asset_id=asset.id,
        required=asset.format(due),
        available=asset.format(spare),
    )


def _both_sides_pay(fill: Fill) -> bool:
    trade, field = fill.trade, f"{fill.field}.aggressor"
    if trade.in_auction:
        return True
    if trade.aggressor is None:
        raise Invalid(field, f"is required, as {trade.instrument_id} has trade fees")
    if trade.aggressor is Aggressor.BOTH and trade.mode is not Mode.BATCH_AUCTION:
        raise Invalid(field, "can be both sides only in an auction")
    return trade.aggressor is Aggressor.BOTH
