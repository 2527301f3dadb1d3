"""Memory follows the balances that exist, and nothing commits that cannot then be applied."""

import tracemalloc
from functools import partial

import pytest

from posfee_engine.ledger.balances import Balances
from posfee_engine.ledger.ledger import Ledger
from tests.engine.queueing import together
from tests.support.venue import open_venue

ACCOUNTS, ASSETS = 40_000, 200


def test_one_deposit_in_each_asset_takes_no_room_for_the_other_accounts(usd, store):
    row = {"asset_id": "USD", "amount": "1"}
    usd.AdjustBalances(adjustments=[row | {"account_id": f"a{n}"} for n in range(ACCOUNTS)])
    for number in range(ASSETS):
        usd.asset(f"X{number}")
    last = f"a{ACCOUNTS - 1}"
    deposits = [row | {"account_id": last, "asset_id": f"X{n}"} for n in range(ASSETS)]
    tracemalloc.start()
    try:
        usd.AdjustBalances(adjustments=deposits)
        # A byte for each account and asset would be eight times this.
        assert tracemalloc.get_traced_memory()[1] < ACCOUNTS * ASSETS / 8
    finally:
        tracemalloc.stop()
    usd.CreateSnapshot()
    with open_venue(**store) as restarted:
        assert len(restarted.account(last).balances) == ASSETS + 1


def out_of_memory(*_):
    raise MemoryError


def test_a_write_that_there_is_no_room_for_is_refused_before_its_commit(usd, monkeypatch):
    monkeypatch.setattr(Balances, "reserve", out_of_memory)
    with usd.refusing("RESOURCE_EXHAUSTED", "GATEWAY_OUT_OF_MEMORY"):
        usd.deposit("ann", "5", request_id="d")
    refusals = together(usd, *[partial(usd.deposit, name, "5") for name in ("ann", "bo", "cy")])
    assert {each.reason for each in refusals} == {"GATEWAY_OUT_OF_MEMORY"}
    monkeypatch.undo()
    assert not usd.deposit("ann", "5", request_id="d").receipt.repeated
    usd.assert_books_balance()


@pytest.mark.parametrize("writes", [1, 3])
def test_a_commit_that_fails_halfway_into_memory_is_acknowledged_and_read_back(
    usd, monkeypatch, writes
):
    failures = [MemoryError()]

    def post(ledger, table, post=Ledger._post):
        post(ledger, table)
        if failures:
            raise failures.pop()

    monkeypatch.setattr(Ledger, "_post", post)
    replies = together(usd, *[partial(usd.deposit, "ann", "5")] * writes)
    assert [each.receipt.repeated for each in replies] == [False] * writes
    assert (failures, usd.balance("ann")) == ([], f"{5 * writes}.00")
