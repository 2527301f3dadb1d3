import pytest

from tests.reports.books import load_days
from tests.support.venue import new_id, open_venue


@pytest.fixture(scope="package")
def days(redis_url):
    """Shared, so a test must not write to it."""
    with open_venue(redis_url=redis_url, ledger=new_id()) as venue:
        yield load_days(venue)
