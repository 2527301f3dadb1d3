"""Which asset a page shows. Amounts of different assets are never added together."""

from collections import Counter

from posfee_gateway.client import NotFound
from posfee_gateway.client.models import Asset, GetStateOfWorldResponse


def chosen_asset(world: GetStateOfWorldResponse, asked: str) -> Asset | None:
    """Unless one is asked for, that with the most open positions. None in an empty ledger."""
    if asked:
        if found := [each for each in world.assets if each.id == asked]:
            return found[0]
        raise NotFound("the ledger has no such asset", "ASSET_NOT_FOUND")
    positions: Counter[str] = Counter()
    for each in world.instruments:
        positions[each.settlement_asset_id] += each.open_positions
    return max(world.assets, key=lambda asset: positions[asset.id], default=None)
