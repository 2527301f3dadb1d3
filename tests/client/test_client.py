"""The Python client."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal, localcontext
from itertools import islice

import pytest

from posfee_gateway import client as api
from posfee_gateway.client import Client, models, rate_at
from tests.support.books import HOLDERS, load_crowd, rounds_paid
from tests.support.processes import RedisProcess, lasting_port
from tests.support.proxy import Proxy
from tests.support.venue import METHODS, open_venue

CHARGES = [rate_at("BTC", Decimal("0.01"), Decimal(100))]


@pytest.fixture
def client(venue):
    with Client(venue.gateway.target) as client:
        yield client


def deposit(amount, account="alice", asset="USD"):
    return [models.Adjustment(account_id=account, asset_id=asset, amount=amount)]


def test_there_is_a_method_for_every_rpc():
    names = {name.replace("_", "") for name in dir(Client)}
    iterators = {"StreamRecords", "StreamRecordBatches", "StreamStateBatches", "StreamOverwrites"}
    assert {name for name in METHODS if name.lower() not in names} == iterators


def test_decimals_go_in_and_come_out_whole_whatever_the_context(client):
    amount = Decimal("12345678901234567890.123456789012345678")
    client.create_asset(models.Asset(id="ETH", decimals=18))
    with localcontext(prec=3):
        client.adjust_balances(deposit(amount, asset="ETH"))
        (balance,) = client.get_account("alice").account.balances
    assert (type(balance.balance), balance.balance) == (Decimal, amount)


@pytest.mark.parametrize("amount", [0.1, 5.0, True, Decimal("NaN"), Decimal("1e999999")])
def test_a_float_or_a_non_number_is_refused_by_its_field(usd, client, amount):
    with pytest.raises(api.InvalidArgument) as raised:
        client.adjust_balances(deposit(amount))
    assert (raised.value.field, raised.value.row) == ("adjustments[0].amount", 0)


def test_an_error_has_a_type_a_reason_and_its_figures(venue, client):
    load_crowd(venue)
    with pytest.raises(api.FailedPrecondition) as raised:
        client.run_position_fee_round("r", [rate_at("BTC", Decimal("0.2"), Decimal(100))])
    error = raised.value
    assert (error.reason, error.in_doubt) == ("MAINTENANCE_FLOOR_EXCEEDED", False)
    assert error.metadata["maintenance_margin_rate"] == "0.1"


def test_a_round_sent_twice_is_an_error_unless_that_is_allowed(venue, client):
    load_crowd(venue)
    first = client.run_position_fee_round("r", CHARGES)
    with pytest.raises(api.AlreadyExists):
        client.run_position_fee_round("r", CHARGES)
    with pytest.raises(api.AlreadyExists):
        client.run_funding_round("r", CHARGES, exist_ok=True)
    assert client.run_position_fee_round("r", CHARGES, exist_ok=True) == first


@pytest.fixture
def unreliable(tmp_path):
    with (
        RedisProcess(tmp_path) as server,
        Proxy(server.port) as proxy,
        open_venue(redis_url=proxy.url) as venue,
    ):
        yield load_crowd(venue), proxy


def late(proxy, call):
    """The call's result, when the reply to its commit comes only after its first deadline."""
    with ThreadPoolExecutor(1) as pool:
        trap, result = proxy.hold_reply(), pool.submit(call)
        trap.wait()
        with pytest.raises(TimeoutError):
            result.result(1.5)
        trap.release()
        return result.result()


def test_a_write_in_doubt_is_resolved_by_its_id(unreliable):
    venue, proxy = unreliable
    with Client(venue.gateway.target, timeout=1) as client:
        round = late(proxy, lambda: client.run_position_fee_round("r", CHARGES))
        receipt = late(proxy, lambda: client.adjust_balances(deposit(Decimal(5))))
    assert (round.assets[0].fees, rounds_paid(venue)) == (HOLDERS, 1)
    assert (receipt.repeated, venue.balance("alice")) == (True, "5.00")


def test_a_client_that_gives_up_says_whether_the_write_may_have_happened(unreliable):
    venue, proxy = unreliable
    trap = proxy.hold_reply()
    with Client(venue.gateway.target, timeout=1, retry_for=0) as client:
        with pytest.raises(api.DeadlineExceeded) as raised:
            client.run_position_fee_round("r", CHARGES)
        trap.release()
    assert (raised.value.in_doubt, raised.value.write_id) == (True, "r")
    nobody = Client(f"127.0.0.1:{lasting_port()}", retry_for=0)
    with nobody, pytest.raises(api.Unavailable) as raised:
        nobody.run_position_fee_round("r", CHARGES)
    assert (raised.value.in_doubt, raised.value.reason) == (False, "GATEWAY_UNREACHABLE")


def test_the_record_iterator_goes_on_through_a_restart(store):
    address = f"127.0.0.1:{lasting_port()}"
    with Client(address) as client:
        with open_venue(**store, listen=address) as venue:
            load_crowd(venue)
            records = client.records(follow=True)
            seen = list(islice(records, 50))
        with open_venue(**store, listen=address):
            last = client.run_position_fee_round("r", CHARGES).last_sequence
            seen += islice(records, last - 50)
            records.close()
            batches = list(client.record_batches(round_id="r"))
    assert [each.sequence for each in seen] == list(range(1, last + 1))
    assert (seen[-1].kind, seen[-1].position_fee.amount) == ("position_fee", 1)
    assert batches[-1].batch["amount"].to_pylist() == [1] * HOLDERS
