"""A book that is large enough for a round to be stored in chunks."""

from tests.support.venue import rate

HOLDERS = 100
# It takes 1.00 from each holder.
CHARGE = rate("0.01", "100")


def load_crowd(venue):
    venue.asset()
    venue.instrument()
    names = [f"a{number}" for number in range(HOLDERS)]
    rows = [{"account_id": name, "asset_id": "USD", "amount": "100"} for name in names]
    venue.AdjustBalances(adjustments=rows)
    held = {"instrument_id": "BTC", "size": 1, "entry_price": "100"}
    venue.SetPositions(positions=[held | {"account_id": name} for name in names])
    return venue


def rounds_paid(venue):
    """How many times the holders have paid CHARGE, which must be the same for all."""
    accounts = [account for part in venue.world() for account in part.accounts]
    (balance,) = {each.balances[0].balance for each in accounts if each.positions}
    return 100 - int(balance.removesuffix(".00"))
