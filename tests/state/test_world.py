"""The state of the world holds still for its reader, and a poll sees every change."""

from datetime import UTC, datetime, timedelta
from random import Random

from posfee_engine.state.pinned import Pin
from posfee_engine.state.sheets import sheets
from posfee_gateway.server.wire.state import accounts_response
from posfee_gateway.server.wire.world import World
from tests.state.views import streamed
from tests.support.books import HOLDERS, load_crowd
from tests.support.rig import eventually
from tests.support.venue import open_venue, rate


def test_a_slow_reader_sees_the_book_as_it_was_whatever_is_written_meanwhile(venue, monkeypatch):
    monkeypatch.setattr("posfee_engine.state.pinned._MOST_PARTS", 3)
    before, engine, random = streamed(load_crowd(venue).world()), venue.gateway.engine, Random(1)

    def anyone():
        return f"a{random.randrange(HOLDERS + 20)}"

    def new_market():
        name = f"{random.random()}"
        venue.asset(name)
        venue.instrument(name, name)
        venue.hold(anyone(), 3, instrument=name)

    writes = [
        lambda: venue.deposit(anyone(), "1"),
        lambda: venue.hold(anyone(), 0, entry=""),
        lambda: venue.hold(anyone(), -2),
        lambda: venue.mark(str(random.randrange(90, 110))),
        lambda: venue.round(rate("0.01", "100")),
        new_market,
    ]
    with engine.reading() as (ledger, _):
        pin = Pin(engine, ledger)
    seen = []
    for sheet in sheets(pin, 20):
        seen += accounts_response(sheet, ledger, 0).accounts
        for write in random.sample(writes, 4):
            write()
    pin.release()
    assert seen == before != streamed(venue.world())


def test_a_reader_that_leaves_keeps_nothing(venue, monkeypatch):
    for rows in ("_MESSAGE_SHEET_ROWS", "_BATCH_SHEET_ROWS"):
        monkeypatch.setattr(f"posfee_gateway.server.services.state.{rows}", 1)
    load_crowd(venue).GetStateOfWorld()
    watchers = venue.gateway.engine.replica.ledger.watchers
    idle = list(watchers)
    for method in (venue.StreamStateOfWorld, venue.StreamStateBatches):
        stream = method()
        next(stream)
        stream.cancel()
        eventually(lambda: watchers == idle)


def test_a_poll_after_each_write_equals_a_new_gateways_first(usd, store):
    seen = datetime.now(UTC) - timedelta(seconds=5)
    age = timedelta(minutes=5)
    writes = [
        lambda: usd.instrument(max_mark_age=age),
        lambda: usd.deposit("ann", "100"),
        lambda: usd.deposit("bob", "100"),
        lambda: usd.hold("ann", 2),
        lambda: usd.round(rate("0.01", "100"), round_id="fee"),
        lambda: usd.ReverseRound(round_id="fee", reversal_id="undo"),
        lambda: usd.instrument("ETH", mark=""),
        lambda: usd.SetMarkPrices(prices=[{"instrument_id": "ETH", "price": "9", "time": seen}]),
        lambda: usd.trade("ann", "bob", 1, "9", "ETH"),
        lambda: usd.SettleInstrument(instrument_id="ETH", price="12"),
    ]
    with open_venue(**store) as other:
        engine = other.gateway.engine
        for write in writes:
            before = usd.GetStateOfWorld()
            write()
            with engine.reading() as (ledger, head):
                afresh = World(ledger).message(head)
            assert usd.GetStateOfWorld() == other.GetStateOfWorld() == afresh != before
    btc, eth = afresh.instruments
    assert btc.max_mark_age.ToTimedelta() == age
    assert (btc.settlement_price, btc.HasField("settlement_time")) == ("", False)
    assert eth.mark_time.ToDatetime(UTC) == seen
    assert (eth.settlement_price, eth.HasField("settlement_time")) == ("12", True)
    assert eth.open_positions == 0
