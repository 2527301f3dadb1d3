import pytest

from tests.deploy.shipped import Site, make_secrets


@pytest.fixture(scope="session")
def secrets(tmp_path_factory):
    return make_secrets(tmp_path_factory.mktemp("deploy"))


@pytest.fixture
def site(tmp_path, secrets):
    site = Site(tmp_path, secrets)
    with site.redis:
        yield site
