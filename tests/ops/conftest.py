import pytest

from tests.ops.rig import Secured


@pytest.fixture
def files(tmp_path):
    """The files for TLS and tokens, with no gateway yet."""
    with Secured(tmp_path) as secured:
        yield secured


@pytest.fixture
def secured(files, store):
    """A gateway that requires TLS and tokens."""
    return files.start(**store)
