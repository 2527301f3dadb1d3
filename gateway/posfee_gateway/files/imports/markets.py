"""The ledger's assets and instruments, as far as checking a row needs them."""

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Generic, TypeVar

from posfee.v1 import ledger_pb2
from posfee.v1.state_pb2 import GetStateOfWorldRequest
from posfee_engine.ledger.checks import checked_id
from posfee_engine.ledger.errors import Invalid
from posfee_engine.ledger.instruments import Asset, Contract, Instrument, Kind, RiskLimits
from posfee_gateway.client import Client
from posfee_gateway.files.imports.cells import composed, narrowed
from posfee_gateway.files.imports.columns import Chunk, simplified

_T = TypeVar("_T")


class Directory(Generic[_T]):
    """Assets or instruments by ID. `usd` finds `USD`, unless the ledger has `Usd` too."""

    def __init__(self, by_id: Mapping[str, _T]) -> None:
        self.by_id = by_id
        self._alike: dict[str, list[str]] = defaultdict(list)
        for each in by_id:
            self._alike[_folded(each)].append(each)

    def stored_id(self, written: str) -> str:
        """The ID as the ledger spells it, or as written if it means no single one."""
        alike = () if written in self.by_id else self._alike.get(_folded(written), ())
        return alike[0] if len(alike) == 1 else written

    def get(self, written: str) -> _T | None:
        return self.by_id.get(self.stored_id(written))

    def require(self, written: str, field: str) -> _T:
        if found := self.get(checked_id(written, field)):
            return found
        if alike := self._alike.get(_folded(written)):
            raise Invalid(field, f"{written!r} could be {' or '.join(map(repr, alike))}")
        near = [each for each in self.by_id if simplified(each) == simplified(written)]
        hint = f"the nearest is {near[0]!r}" if near else "import or create it first"
        raise Invalid(field, f"{written!r} is not in the ledger; {hint}")


class Markets:
    def __init__(self, client: Client) -> None:
        self.world = world = client.call(GetStateOfWorldRequest())
        assets = {each.id: Asset(each.id, each.decimals, 0) for each in world.assets}
        self.assets = Directory(assets)
        self.instruments = Directory(
            {
                each.id: _instrument(each, assets[each.settlement_asset_id])
                for each in world.instruments
            }
        )
        self.settled = {each.id for each in world.instruments if each.settlement_price}

    def currencies(self, chunk: Chunk) -> list[str]:
        """The asset of each row's amount or price. An inverse price is in none of the ledger's."""
        if "asset_id" in chunk.cells:
            return chunk["asset_id"]
        found = map(self.instruments.get, chunk["instrument_id"])
        return [each.asset.id if each and not each.inverse else "" for each in found]


def _instrument(message: Any, asset: Asset) -> Instrument:
    is_inverse = message.kind == ledger_pb2.INSTRUMENT_KIND_INVERSE
    contract = Contract(
        kind=Kind.INVERSE if is_inverse else Kind.LINEAR,
        inverse_step_size=message.inverse_step_size,
        multiplier=Fraction(message.multiplier),
    )
    risk = RiskLimits(
        initial_margin_rate=Fraction(message.initial_margin_rate),
        maintenance_margin_rate=Fraction(message.maintenance_margin_rate),
        min_price=Fraction(message.min_price) if message.min_price else None,
        max_price=Fraction(message.max_price) if message.max_price else None,
    )
    return Instrument(message.id, 0, asset, contract, risk)


def _folded(text: str) -> str:
    return composed(narrowed(text)).casefold()
