import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

from tests.support.servers import chosen_server  # noqa: E402
from tests.support.venue import new_id, open_venue  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory):
    with chosen_server(tmp_path_factory.mktemp("redis")) as url:
        yield url


@pytest.fixture
def ledger_name():
    return new_id()


@pytest.fixture
def venue(redis_url, ledger_name):
    """A gateway on an empty ledger of its own."""
    with open_venue(redis_url=redis_url, ledger=ledger_name) as venue:
        yield venue


@pytest.fixture
def usd(venue):
    """The same, with the two-decimal asset USD."""
    venue.asset("USD", 2)
    return venue
