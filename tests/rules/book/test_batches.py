"""The rows of one batch act in order, whether it is decided row by row or as columns."""

import pytest

from posfee_engine.rules.command import MIN_COLUMN_ROWS
from tests.support.markets import plain_market
from tests.support.venue import new_id


def fill(buyer, seller, size, price, taker="BUYER"):
    sides = {"buyer_account_id": buyer, "seller_account_id": seller}
    terms = {"size": size, "price": price, "aggressor": f"AGGRESSOR_{taker}"}
    return {"trade_id": new_id(), "instrument_id": "BTC", **sides, **terms}


@pytest.fixture(params=[0, MIN_COLUMN_ROWS], ids=["rows", "columns"])
def record(request, usd):
    """Records the fills as one batch, with others' fills after them. The taker pays 1%."""
    plain_market(usd)
    usd.SetTradeFeeSchedule(instrument_id="BTC", schedule={"maker": "0.01"})
    for account in ("maker", "other"):
        usd.deposit(account, "100000")
    others = [fill("other", "maker", 1, "100") for _ in range(request.param)]
    return lambda *fills: usd.RecordTrades(trades=[*fills, *others])


def test_an_account_opens_flips_and_closes_within_a_batch(usd, record):
    usd.deposit("ann", "100")
    record(
        fill("ann", "maker", 2, "100"),
        fill("maker", "ann", 5, "110", taker="SELLER"),
        fill("ann", "maker", 3, "105"),
    )
    executions = [each.execution for each in usd.records("execution", account_id="ann")]
    assert [each.realized_pnl for each in executions] == ["0.00", "20.00", "15.00"]
    # Less fees of 2.00, 5.50 and 3.15.
    assert (usd.balance("ann"), usd.position("ann")) == ("124.35", None)
    usd.assert_books_balance()


def test_a_fill_is_affordable_only_after_the_one_that_earns_its_fee(usd, record):
    usd.deposit("ann", "0")
    usd.hold("ann", 10)
    earns = fill("other", "ann", 10, "100")
    spends = fill("ann", "maker", 5, "100")
    with usd.refusing("FAILED_PRECONDITION", "INSUFFICIENT_FEE_MARGIN") as refusal:
        record(spends, earns)
    assert (refusal.metadata["field"], refusal.metadata["available"]) == ("trades[0]", "-15.00")
    record(earns, spends)
    assert (usd.balance("ann"), usd.position("ann").size) == ("5.00", 5)


@pytest.mark.parametrize("rows", [2, MIN_COLUMN_ROWS])
def test_any_spelling_of_a_number_is_the_same_request(usd, rows):
    def deposit(amount):
        each = {"account_id": "ann", "asset_id": "USD", "amount": amount}
        return usd.AdjustBalances(request_id="d", adjustments=[each] * rows).receipt.repeated

    spellings = ("10.5", "10.50", "+10.5", "010.5", "1.05e1", "10.5" + "0" * 30)
    assert list(map(deposit, spellings)) == [False, *[True] * 5]
    assert usd.balance("ann") == f"{21 * rows // 2}.00"


@pytest.mark.parametrize("rows", [1, MIN_COLUMN_ROWS])
def test_an_adjustments_own_id_is_applied_once_for_good(usd, rows):
    def deposit(*ids):
        each = {"account_id": "ann", "asset_id": "USD", "amount": "1"}
        usd.AdjustBalances(adjustments=[each | {"adjustment_id": str(id)} for id in ids])

    deposit(*range(rows))
    with usd.refusing("ALREADY_EXISTS", "DUPLICATE_ADJUSTMENT_ID") as refusal:
        deposit(*range(100, 100 + rows), 0)
    assert refusal.metadata["field"] == f"adjustments[{rows}].adjustment_id"
    with usd.refusing("INVALID_ARGUMENT"):
        deposit(*range(100, 100 + rows), 100)
    assert usd.balance("ann") == f"{rows}.00"
