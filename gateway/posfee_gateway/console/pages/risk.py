"""Accounts at risk: the least equity for their maintenance margin first."""

from starlette.responses import Response

from posfee_gateway.client.models import AccountOrder
from posfee_gateway.console.assets import chosen_asset
from posfee_gateway.console.visit import PAGE_ROWS, Visit, page


def risk(visit: Visit) -> Response:
    world, found = visit.client.get_state_of_world(), None
    unmarked = []
    if asset := chosen_asset(world, visit.field("asset")):
        unmarked = [
            each.id
            for each in world.instruments
            if each.open_positions and not each.mark_price and each.settlement_asset_id == asset.id
        ]
        found = visit.client.list_accounts(
            asset_id=asset.id,
            order=AccountOrder.RISK,
            page_size=PAGE_ROWS,
            page_token=visit.field("page"),
        )
    return visit.render("risk.html", world=world, asset=asset, found=found, unmarked=unmarked)


ROUTES = [page("/risk", risk)]
