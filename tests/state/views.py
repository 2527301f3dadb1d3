"""The ways to read accounts, held to one another."""

from decimal import Decimal
from fractions import Fraction

import pyarrow as pa

from tests.reports.books import all_pages


def streamed(parts):
    return [account for part in parts for account in part.accounts]


def batch_rows(replies, kind):
    tables = (
        pa.ipc.open_stream(each.arrow_ipc).read_all() for each in replies if each.kind == kind
    )
    return [row for table in tables for row in table.to_pylist()]


def as_rows(accounts, kind):
    def value(message, name):
        text = getattr(message, name)
        return text if name.endswith("_id") else Decimal(text)

    return [
        {"account_id": account.id}
        | {field.name: value(each, field.name) for field in each.DESCRIPTOR.fields}
        for account in accounts
        for each in getattr(account, kind)
    ]


def by_risk(accounts, asset_id):
    """Their IDs in the order that the API promises, the slow way."""
    keys = []
    for account in accounts:
        for own in account.balances:
            if own.asset_id == asset_id:
                equity, margin = Fraction(own.equity), Fraction(own.maintenance_margin)
                keys.append((not margin, equity / (margin or 1), account.id))
    return [account_id for *_, account_id in sorted(keys)]


def risk_list(venue, **request):
    found = all_pages(venue.ListAccounts, "accounts", order="ACCOUNT_ORDER_RISK", **request)
    return [account.id for account in found]


def assert_every_view_agrees(venue, page_size=37):
    world, *parts = venue.world()
    accounts, batches = streamed(parts), list(venue.StreamStateBatches())
    assert len(accounts) == world.account_count
    assert batches[0].world == venue.GetStateOfWorld()
    for kind in ("balances", "positions"):
        assert batch_rows(batches, kind) == as_rows(accounts, kind)
    listed = all_pages(venue.ListAccounts, "accounts", page_size=page_size)
    assert listed == sorted(accounts, key=lambda account: account.id.encode())
    for asset in world.assets:
        assert risk_list(venue, asset_id=asset.id, page_size=page_size) == by_risk(
            accounts, asset.id
        )
