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


def pytest_addoption(parser):
    help = "fail if a test is skipped, unless for want of the outside vectors"
    parser.addoption("--no-skips", action="store_true", help=help)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if not (reporter and session.config.getoption("no_skips")):
        return
    skipped = reporter.stats.get("skipped", ())
    if count := sum("POSFEE_VECTORS" not in str(report.longrepr) for report in skipped):
        reporter.write_line(f"\nFAILED: --no-skips was given, and {count} skipped", red=True)
        session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED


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
