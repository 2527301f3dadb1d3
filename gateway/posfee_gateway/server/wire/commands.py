"""The parts of ControlService's requests, as the engine's terms."""

from datetime import timedelta
from fractions import Fraction

from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import Contract, FeeMode, Kind, RiskLimits, Rounding
from posfee_engine.ledger.limits import (
    MAX_ASSET_DECIMALS,
    MAX_INSTRUMENTS,
    MAX_MARK_AGE,
)
from posfee_engine.rules.book.markets import CreateAsset, CreateInstrument, UpdateInstrument
from posfee_engine.rules.book.marks import Mark
from posfee_engine.rules.rounds.charges import Charge, CostPerContract, SimpleRate
from posfee_gateway.server.wire.fields import Fields

_RISK_FIELDS = RiskLimits.__struct_fields__
_UPDATABLE = (*_RISK_FIELDS, "max_mark_age")


def _risk_value(instrument: Fields, name: str) -> Fraction | None:
    if name.endswith("_price"):
        return instrument.optional_price(name)
    return (
        instrument.fraction(name)
        if name.endswith("_rate")
        else instrument.optional_not_negative(name, 1)
    )


def new_asset(fields: Fields) -> CreateAsset:
    return CreateAsset(fields.id("id"), fields.integer("decimals", 0, MAX_ASSET_DECIMALS))


def mark(row: Fields) -> Mark:
    return Mark(row.id("instrument_id"), row.price("price"), row.time("time"))


def new_instrument(fields: Fields) -> CreateInstrument:
    instrument_id, asset_id = fields.id("id"), fields.id("settlement_asset_id")
    contract = Contract(
        fields.choice("kind", Kind, Kind.LINEAR),
        fields.integer("inverse_step_size", 0) or 1,
        fields.optional_price("multiplier") or Fraction(1),
        fields.choice("fee_mode", FeeMode, FeeMode.SIMPLE_RATE),
        fields.choice("rounding", Rounding, Rounding.NEAREST),
    )
    risk = RiskLimits(
        fields.fraction("initial_margin_rate"),
        fields.fraction("maintenance_margin_rate"),
        *(_risk_value(fields, name) for name in _RISK_FIELDS[2:]),
    )
    mark_price = fields.optional_price("mark_price")
    max_mark_age = fields.duration("max_mark_age", MAX_MARK_AGE)
    return CreateInstrument(instrument_id, asset_id, contract, risk, mark_price, max_mark_age)


def instrument_update(fields: Fields, paths: list[str]) -> UpdateInstrument:
    instrument_id = fields.id("id")
    names = paths or [name for name in _UPDATABLE if fields.has(name)]
    if not names or not set(names) <= set(_UPDATABLE):
        raise Invalid("update_mask", f"must name one or more of {', '.join(_UPDATABLE)}")
    return UpdateInstrument(
        instrument_id, {name: _updated_value(fields, name) for name in sorted(set(names))}
    )


def _updated_value(instrument: Fields, name: str) -> Fraction | timedelta | None:
    if name == "max_mark_age":
        return instrument.duration(name, MAX_MARK_AGE)
    return _risk_value(instrument, name)


def charges(request: Fields) -> list[Charge]:
    rows = request.rows("charges", MAX_INSTRUMENTS)
    return [Charge(row.id("instrument_id"), charge_terms(row)) for row in rows]


def charge_terms(charge: Fields) -> SimpleRate | CostPerContract:
    if charge.has("cost_per_contract"):
        terms = charge.child("cost_per_contract")
        return CostPerContract(terms.rate("cost"), terms.integer("contracts", 1))
    if not charge.has("simple_rate"):
        raise charge.invalid("simple_rate", "is required, or else cost_per_contract")
    terms = charge.child("simple_rate")
    if not terms.has("use_mark_price"):
        return SimpleRate(terms.rate("rate"), terms.price("reference_price"))
    if terms.has("reference_price"):
        raise terms.invalid("reference_price", "cannot be given with use_mark_price")
    return SimpleRate(terms.rate("rate"), None)
