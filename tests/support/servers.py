"""The real Redis that tests run on, chosen by POSFEE_TEST_REDIS."""

import os
import shutil
from contextlib import contextmanager
from unittest import mock

import pytest

from posfee_engine.store import embedded


@contextmanager
def embedded_server(data_dir):
    with embedded.EmbeddedServer(data_dir) as server:
        yield server.url


@contextmanager
def system_server(data_dir):
    binary = shutil.which("redis-server")
    if not binary:
        pytest.fail("POSFEE_TEST_REDIS=system needs redis-server on PATH")
    with (
        mock.patch.object(embedded, "server_binary", return_value=binary),
        embedded_server(data_dir) as url,
    ):
        yield url


@contextmanager
def container_server(_):
    import docker
    from testcontainers.redis import RedisContainer

    try:
        docker.from_env().ping()
    except docker.errors.DockerException:
        pytest.skip("POSFEE_TEST_REDIS=container needs a Docker engine, and none answers")
    with RedisContainer("redis:7.0").with_command("redis-server --appendonly yes") as container:
        yield f"redis://{container.get_container_host_ip()}:{container.get_exposed_port(6379)}"


def chosen_server(data_dir):
    servers = {"embedded": embedded_server, "system": system_server, "container": container_server}
    return servers[os.environ.get("POSFEE_TEST_REDIS", "embedded")](data_dir)
