"""An instrument's longs, and its shorts, must each fit the size of the fund that may take them."""

import pytest

from tests.support.venue import INSURANCE, rate

MOST = 2**63 - 1


def settings(sizes):
    held = {"instrument_id": "BTC", "entry_price": "100"}
    return [held | {"account_id": account, "size": size} for account, size in sizes.items()]


@pytest.mark.parametrize(("sign", "side"), [(1, "long"), (-1, "short")])
@pytest.mark.parametrize("holders", [10, 40])
def test_a_side_may_reach_the_limit_and_no_write_takes_it_further(usd, sign, side, holders):
    usd.instrument()
    share, rest = divmod(MOST, holders)
    full = {f"a{n}": sign * (share + rest * (n == 0)) for n in range(holders)}
    with usd.refusing("INVALID_ARGUMENT", "SIZE_OUT_OF_RANGE") as refusal:
        usd.SetPositions(positions=settings(full | {"extra": sign}))
    assert f"all the {side} positions in BTC" in refusal.message
    usd.SetPositions(positions=settings(full | {"other-side": -sign * 10**18}))
    usd.deposit("new", "1000")

    with usd.refusing("INVALID_ARGUMENT", "SIZE_OUT_OF_RANGE"):
        usd.hold("new", sign)
    with usd.refusing("INVALID_ARGUMENT", "SIZE_OUT_OF_RANGE"):
        usd.trade(*("new", "other-side")[::sign], 1, "100")
    usd.trade(*("new", "a1")[::sign], 1, "100")

    # Only `new` can pay, so the fund takes all the rest of the side.
    usd.hold("other-side", 0, "")
    assert usd.round(rate("0.01", "100")).liquidated_accounts == holders
    assert usd.position(INSURANCE).size == sign * (MOST - 1)
