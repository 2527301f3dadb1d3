import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

from tests.support.cli import Cli  # noqa: E402
from tests.support.rig import Secured  # noqa: E402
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
def store(redis_url, ledger_name):
    """The settings of any gateway on the test's ledger."""
    return {"redis_url": redis_url, "ledger": ledger_name}


@pytest.fixture
def venue(store, tmp_path):
    """A gateway on an empty ledger of its own."""
    with open_venue(**store, archive_dir=tmp_path / "archive") as venue:
        yield venue


@pytest.fixture
def usd(venue):
    """The same, with the two-decimal asset USD."""
    venue.asset("USD", 2)
    return venue


@pytest.fixture
def cli(venue, tmp_path, monkeypatch):
    """The command line, aimed at that gateway and run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Cli(venue.gateway.target)


@pytest.fixture
def files(tmp_path):
    """The files for TLS and tokens, with no gateway yet."""
    with Secured(tmp_path) as secured:
        yield secured


@pytest.fixture
def secured(files, store):
    """A gateway that requires TLS and tokens."""
    return files.start(**store)
