import pytest

from tests.support.books import CHARGE, load_crowd


@pytest.fixture
def book(venue):
    """A crowd, a fill, and the rounds r1 to r3."""
    load_crowd(venue)
    for buyer, seller in (("a0", "a1"), ("a1", "a0")):
        venue.trade(buyer, seller, 1, "100", trade_id=f"to-{buyer}")
    venue.rounds = [venue.round(CHARGE, round_id=f"r{number}") for number in (1, 2, 3)]
    return venue


@pytest.fixture
def redis(venue):
    with venue.gateway.engine.journal.connection.use() as client:
        yield client


@pytest.fixture
def keys(venue):
    return venue.gateway.engine.journal.keys


@pytest.fixture
def where(store):
    return f"--redis-url {store['redis_url']} --ledger {store['ledger']}"
