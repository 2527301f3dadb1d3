"""ImportService, through the Python client."""

from decimal import Decimal

import pytest

from posfee_gateway.client import Client, InvalidArgument
from posfee_gateway.client.models import Adjustment, RowState, Trade


@pytest.fixture
def client(btc):
    with Client(btc.gateway.target) as client:
        yield client


def adjustment(id, amount):
    return Adjustment(account_id="a", asset_id="USD", amount=Decimal(amount), adjustment_id=id)


def test_an_adjustment_is_new_applied_or_conflicting(client):
    client.adjust_balances([adjustment("x", "5")])
    asked = [adjustment("y", "5"), adjustment("x", "5.00"), adjustment("x", "6")]
    states = [RowState.NEW, RowState.APPLIED, RowState.CONFLICTING]
    assert list(client.check_adjustments(asked)) == states


def test_a_trade_that_flips_a_position_is_known_with_its_values(client, btc):
    def trade(id, size):
        sides = {"buyer_account_id": "a", "seller_account_id": "b"}
        return Trade(trade_id=id, instrument_id="BTC", size=size, price=Decimal("0.5"), **sides)

    btc.hold("a", -1)
    btc.hold("b", 1)
    btc.trade("a", "b", 3, "0.50", trade_id="t")
    states = [RowState.APPLIED, RowState.CONFLICTING, RowState.NEW]
    assert list(client.check_trades([trade("t", 3), trade("t", 2), trade("u", 3)])) == states
    btc.ArchiveRecords(through_sequence=btc.GetStateOfWorld().sequence)
    assert list(client.check_trades([trade("t", 3)])) == [RowState.ARCHIVED]


def test_accounts_requests_and_overwrites_are_found(client, btc):
    sequence = btc.deposit("a", "1", request_id="first").receipt.last_sequence
    for size in (3, 0, 4):
        btc.hold("a", size, "99.5")
    assert client.find_accounts(["a", "A"]) == {"a"}
    found = client.find_requests([f"free-{number}" for number in range(1_000)] + ["first"])
    assert {id: receipt.last_sequence for id, receipt in found.items()} == {"first": sequence}
    written = client.overwrites(after_sequence=sequence, through_sequence=sequence + 2)
    assert [(each.position.size, each.position.entry_price) for each in written] == [
        (3, Decimal("99.5")),
        (0, 0),
    ]


def test_a_row_with_no_id_is_named(client):
    with pytest.raises(InvalidArgument, match=r"adjustments\[1\].adjustment_id: is required"):
        client.check_adjustments([adjustment("x", "1"), adjustment("", "1")])
