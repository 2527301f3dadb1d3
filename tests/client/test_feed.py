"""`submit`: one call a fill, batched for the caller."""

from contextlib import ExitStack
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import asdict

from posfee.v1.trade_fees_pb2 import Trade
from posfee_gateway import client as api
from posfee_gateway.client import Client, feed, models
from posfee_gateway.client.model import message_of
from tests.support.proxy import Proxy
from tests.support.rig import eventually


@pytest.fixture
def market(usd):
    usd.instrument()
    for account in ("alice", "bob"):
        usd.deposit(account, "1000000")
    return usd


@pytest.fixture
def client(market):
    with Client(market.gateway.target) as client:
        yield client


def fill(trade_id, **changes):
    terms = {"instrument_id": "BTC", "buyer_account_id": "alice", "seller_account_id": "bob"}
    terms |= {"size": 1, "price": Decimal(100)}
    return models.Trade(trade_id=str(trade_id), **terms | changes)


def bought(venue):
    return [each.execution.trade_id for each in venue.records("execution", account_id="alice")]


def test_fills_are_batched_and_keep_their_order(market, client):
    results = [client.submit(fill(number)) for number in range(2_000)]
    client.flush()
    assert all(result.done() for result in results)
    assert len({result.result().last_sequence for result in results}) < 200
    assert bought(market) == [str(number) for number in range(2_000)]


def test_each_fill_has_its_own_refusal_and_the_others_go_on(market, client):
    fills = [fill(number) for number in range(300)]
    fills[40], fills[41] = fill(40, instrument_id="ETH"), fill(41, price=Decimal(-1))
    fills[100], fills[299] = fill(99), fill(299, size=0)
    # Only the whole entry shows that this one is too large, so its refusal names no row.
    fills[200] = fill(200, size=10**18, price=Decimal(10**18))
    errors = [result.exception() for result in [client.submit(each) for each in fills]]
    refused = {row: error.reason for row, error in enumerate(errors) if error}
    assert refused.keys() == {40, 41, 100, 200, 299}
    assert (refused[40], refused[100]) == ("INSTRUMENT_NOT_FOUND", "DUPLICATE_TRADE_ID")
    assert errors[41].field == "trades[0].price"
    assert bought(market) == [str(number) for number in range(300) if number not in refused]


def test_a_wrong_type_is_refused_by_submit_itself(client):
    with pytest.raises(api.InvalidArgument, match=r"trade\.price: must be a Decimal"):
        client.submit(fill(1, price=100.5))


def test_closing_sends_what_is_queued_and_a_full_queue_waits(market, monkeypatch):
    monkeypatch.setattr(feed, "MAX_QUEUED_FILLS", 10)
    with Client(market.gateway.target) as client:
        results = [client.submit(fill(number)) for number in range(100)]
        assert all(result.done() for result in results[:90])
    assert len(bought(market)) == 100
    with pytest.raises(api.ClientError, match="closed"):
        client.submit(fill("late"))


@pytest.fixture
def way(market):
    """A proxy in front of the gateway."""
    with ExitStack() as stack:
        yield stack.enter_context(Proxy(int(market.gateway.target.rpartition(":")[2])))


def test_a_batch_whose_reply_is_lost_is_applied_once(market, way):
    with Client(way.address) as client:
        client.get_state_of_world()
        with market.gateway.engine.replica.advancing.held():
            results = [client.submit(fill(number)) for number in range(50)]
            eventually(lambda: market.gateway.engine.queued_writes)
            way.cut()
        assert not any(result.exception() for result in results)
    assert bought(market) == [str(number) for number in range(50)]


def test_after_an_outage_no_fill_overtakes_one_that_failed(market, way):
    way.refusing = True
    with Client(way.address, retry_for=0.2) as client:
        first = client.submit(fill(1))
        assert isinstance(first.exception(), api.Unavailable)
        way.refusing, client.retry_for = False, 60
        with pytest.raises(api.FailedPrecondition) as stopped:
            client.submit(fill(2))
        assert stopped.value.reason == "FEED_STOPPED"
        with pytest.raises(api.Unavailable):
            client.flush()
        client.submit(fill(1))
        client.submit(fill(2))
    assert bought(market) == ["1", "2"]


anything = st.sampled_from(
    [None, "", "a", "\ud800", 0, 7, 2**63, True, 1.5, (), [], Decimal("1E+3"), Decimal("NaN")]
)


@given(
    st.dictionaries(
        st.sampled_from(models.Trade.__struct_fields__[1:]),
        anything | st.sampled_from([*models.Aggressor, *models.TradeMode]),
        max_size=2,
    )
)
def test_the_quick_way_to_a_message_is_the_same_as_the_general_one(changes):
    def outcome(value):
        try:
            return message_of(Trade, value, "trade")
        except api.InvalidArgument as error:
            return str(error)

    trade = fill(1, **changes)
    assert outcome(trade) == outcome(asdict(trade))
