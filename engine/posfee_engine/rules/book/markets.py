"""Assets and instruments."""

from datetime import timedelta
from fractions import Fraction
from typing import Any

from msgspec.structs import replace

from posfee_engine.ledger.draft import Draft
from posfee_engine.ledger.errors import AlreadyExists, Invalid, Refused
from posfee_engine.ledger.instruments import (
    ASSETS,
    INSTRUMENTS,
    MAX_MARK_AGES,
    OUTSIDE_COSTS,
    Asset,
    Contract,
    Instrument,
    RiskLimits,
)
from posfee_engine.ledger.limits import MAX_ASSETS, MAX_INSTRUMENTS
from posfee_engine.rules.book.marks import set_mark
from posfee_engine.rules.command import Command


class CreateAsset(Command, frozen=True):
    name = "create_asset"

    id: str
    decimals: int

    def decide(self, draft: Draft) -> None:
        assets = draft.ledger.assets
        _require_new("asset", self.id, self.id in assets, len(assets), MAX_ASSETS)
        asset = Asset(self.id, self.decimals, index=len(assets))
        draft.put(ASSETS, asset.id, asset)
        draft.note_setting("asset", self, asset=asset)


class CreateInstrument(Command, frozen=True):
    name = "create_instrument"

    id: str
    asset_id: str
    contract: Contract
    risk: RiskLimits
    mark_price: Fraction | None = None
    max_mark_age: timedelta | None = None

    def decide(self, draft: Draft) -> None:
        _check_risk(self.risk)
        known = draft.ledger.instruments
        _require_new("instrument", self.id, self.id in known, len(known), MAX_INSTRUMENTS)
        asset = draft.asset(self.asset_id, "instrument.settlement_asset_id")
        instrument = Instrument(self.id, len(known), asset, self.contract, self.risk)
        draft.put(INSTRUMENTS, instrument.id, instrument)
        draft.put(OUTSIDE_COSTS, instrument.id, 0)
        draft.note_setting("instrument", self, instrument=instrument)
        if self.max_mark_age:
            draft.put(MAX_MARK_AGES, instrument.id, self.max_mark_age)
        if self.mark_price is not None:
            set_mark(draft, instrument, self.mark_price, draft.origin.now)


class UpdateInstrument(Command, frozen=True):
    name = "update_instrument"

    id: str
    # By the name of a field of RiskLimits, or "max_mark_age". None clears it.
    changes: dict[str, Any]

    def decide(self, draft: Draft) -> None:
        instrument, limits = draft.instrument(self.id, "instrument.id"), dict(self.changes)
        if "max_mark_age" in limits:
            max_age = limits.pop("max_mark_age")
            draft.put(MAX_MARK_AGES, instrument.id, max_age)
            draft.note_setting("max_mark_age", max_age, instrument=instrument)
        if limits:
            risk = replace(instrument.risk, **limits)
            _check_risk(risk)
            draft.put(INSTRUMENTS, instrument.id, replace(instrument, risk=risk))
            draft.note_setting("risk_limits", risk, instrument=instrument)


def _require_new(noun: str, new_id: str, taken: bool, count: int, limit: int) -> None:
    if taken:
        message = f"{noun}.id: the {noun} {new_id!r} exists already"
        raise AlreadyExists(f"DUPLICATE_{noun.upper()}_ID", message, **{f"{noun}_id": new_id})
    if count >= limit:
        raise Refused("LIMIT_REACHED", f"a ledger holds at most {limit:,} {noun}s", limit=limit)


def _check_risk(risk: RiskLimits) -> None:
    if risk.maintenance_margin_rate > risk.initial_margin_rate:
        raise Invalid("instrument.maintenance_margin_rate", "is above initial_margin_rate")
    if risk.min_price and risk.max_price and risk.min_price > risk.max_price:
        raise Invalid("instrument.min_price", "is above max_price")
