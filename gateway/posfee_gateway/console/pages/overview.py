"""The overview: what needs attention, revenue, the insurance fund, the last and next rounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

from starlette.responses import Response

from posfee_gateway.client import Client, OutOfRange
from posfee_gateway.client.guards import chargeable
from posfee_gateway.client.models import (
    AccountOrder,
    Asset,
    Instrument,
    Revenue,
    RevenuePeriod,
    RevenueSplit,
    Scheme,
)
from posfee_gateway.console.assets import chosen_asset
from posfee_gateway.console.charts import Chart, stacked_bars
from posfee_gateway.console.visit import Visit, page

# For an instrument with open positions and no max_mark_age of its own.
STALE_AFTER = timedelta(hours=1)

_DAYS, _MONTHS, _LAST_ROUNDS = 30, 12, 6


@dataclass(frozen=True)
class Earnings:
    # The first day of each period, oldest first.
    starts: list[date]
    schemes: list[Scheme]
    # For each period, the net of each scheme.
    nets: list[list[Decimal]]
    total: Revenue | None
    zero: Decimal

    @property
    def chart(self) -> Chart:
        return stacked_bars(self.nets)


def overview(visit: Visit) -> Response:
    client, now = visit.client, datetime.now(UTC)
    world, monthly = client.get_state_of_world(), visit.field("by") == "month"
    if (asset := chosen_asset(world, visit.field("asset"))) is None:
        return visit.render("empty_ledger.html")
    earnings = problem = None
    try:
        earnings = _earnings(client, asset, now.date(), monthly)
    except OutOfRange as error:
        problem = error
    return visit.render(
        "overview.html",
        world=world,
        asset=asset,
        monthly=monthly,
        earnings=earnings,
        problem=problem,
        risk=client.list_accounts(asset_id=asset.id, order=AccountOrder.RISK, page_size=1),
        rounds=client.list_rounds(page_size=_LAST_ROUNDS).rounds,
        schedules=client.list_round_schedules(),
        stale=_stale(world.instruments, now),
    )


def _earnings(client: Client, asset: Asset, today: date, monthly: bool) -> Earnings:
    starts = [today - timedelta(days=back) for back in reversed(range(_DAYS))]
    if monthly:
        months = (today.year * 12 + today.month - 1 - back for back in reversed(range(_MONTHS)))
        starts = [date(month // 12, month % 12 + 1, 1) for month in months]
    # A row for each period and scheme always fits one page.
    found = client.get_revenue(
        asset_id=asset.id,
        period=RevenuePeriod.MONTH if monthly else RevenuePeriod.DAY,
        split_by=[RevenueSplit.SCHEME],
        since=datetime.combine(starts[0], time(), UTC),
        until=datetime.combine(today + timedelta(days=1), time(), UTC),
    )
    nets = {(row.start_time.date(), row.scheme): row.net for row in found.rows if row.start_time}
    schemes = [each for each in Scheme if any(nets.get((start, each)) for start in starts)]
    zero = Decimal().scaleb(-asset.decimals)
    table = [[nets.get((start, scheme), zero) for scheme in schemes] for start in starts]
    return Earnings(starts, schemes, table, next(iter(found.totals), None), zero)


def _stale(instruments: Sequence[Instrument], now: datetime) -> list[Instrument]:
    def is_stale(each: Instrument) -> bool:
        if each.mark_price is None:
            return True
        if each.mark_time is None:
            return each.max_mark_age is not None
        if each.max_mark_age is not None:
            return now - each.mark_time > each.max_mark_age
        return bool(each.open_positions) and now - each.mark_time > STALE_AFTER

    return [each for each in chargeable(instruments) if is_stale(each)]


ROUTES = [page("/", overview)]
