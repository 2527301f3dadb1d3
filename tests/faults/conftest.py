from contextlib import ExitStack

import pytest

from tests.support.processes import RedisProcess
from tests.support.proxy import Proxy


@pytest.fixture
def running():
    """`running(thing)` enters a context for the rest of the test."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def server(running, tmp_path):
    """A durable Redis that the test may kill."""
    return running(RedisProcess(tmp_path / "redis"))


@pytest.fixture
def proxy(running, server):
    return running(Proxy(server.port))
