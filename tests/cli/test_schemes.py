"""The schemes' commands say what was left undone, and what still costs money."""

import pytest

from tests.support.cli import words


@pytest.fixture
def minority(cli, usd):
    usd.instrument("BTC", mark="1")
    usd.deposit("house", "1000")
    usd.deposit("alice", "5000")
    cli("minority-rebates set BTC --venue house --max-entitlement 50% --insurance-entitlement 20%")
    return cli


def test_a_cycle_says_that_it_skipped_an_order_that_cannot_pay(minority, usd):
    usd.deposit("poor", "0.01")
    orders = "--order o1,poor,open-long,10000,1 --order o2,alice,open-short,10000,1"
    result = minority.run(f"minority-rebates cycle BTC --id c1 --price 1 {orders}")
    assert ["filled", "orders", "1"] in words(result.stdout)
    assert ["skipped", "orders", "1"] in words(result.stdout)
    assert result.stderr == "warning: orders left unfilled, as they cannot pay their fee: 1\n"
    assert "event=skipped" in minority("records --account poor")


def test_a_fill_that_pays_a_minority_fee_shows_it_and_is_not_called_free(minority, usd):
    usd.deposit("bob", "5000")
    assert minority("trade-fees show BTC") == "BTC has no trade-fee schedule.\n"
    minority("trade record t1 BTC --buyer alice --seller bob --size 10000 --price 1")
    shown = minority("trade show t1")
    fees = [line for line in words(shown) if "order_fee" in line]
    assert [("-4.50" in line, "trade=t1" in line) for line in fees] == [(True, True)] * 2
