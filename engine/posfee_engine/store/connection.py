"""The way to the Redis server that holds a ledger, and what its failures mean.

    redis://  rediss://  unix://                      one server, or any node of a Cluster
    redis+cluster://host:port,host:port               a Cluster, with more than one seed
    redis+sentinel://host:port,host:port/service/db   the primary that Sentinel names

A ledger lives on one primary, so every kind comes down to a plain client for that server. The
client never resends by itself: whoever sent a command knows whether that is safe.
"""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from redis import ConnectionPool, Redis, exceptions
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode, RedisCluster
from redis.connection import parse_url
from redis.retry import Retry
from redis.sentinel import Sentinel

from posfee_engine.ledger.errors import BadSetup, Exhausted, Invalid, PosfeeError, Unavailable

_URL = re.compile(
    r"(?P<scheme>rediss?)\+(?P<kind>cluster|sentinel)://"
    r"(?P<login>[^/?]*@)?(?P<hosts>[^/?@]+)(?P<path>/[^?]*)?(?P<query>\?.*)?"
)
_PASSING_FAULTS = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ReadOnlyError,
    exceptions.AskError,
    exceptions.TryAgainError,
    exceptions.ClusterError,
    exceptions.RedisClusterException,
    exceptions.InvalidResponse,
    OSError,
)
_BUSY_REPLIES = ("BUSY", "NOREPLICAS", "UNBLOCKED")


class Connection:
    def __init__(self, url: str, key: str) -> None:
        """`key` is any key of the ledger. Nothing is contacted before the first `use`."""
        self._key = key
        self._lock = threading.Lock()
        self._primary: Redis | None = None
        self._service = ""
        self._seeds: list[tuple[str, int]] = []
        try:
            self._read_url(url)
            self._client(self._options).connection_pool.make_connection()
        except (ValueError, TypeError, exceptions.RedisError):
            # The cause is left out because it may quote the password.
            problem = (
                "is not a redis://, rediss://, unix://, redis+cluster:// or redis+sentinel:// URL"
            )
            raise Invalid("redis_url", f"{problem} with options that redis-py knows") from None

    @contextmanager
    def use(self) -> Iterator[Any]:
        """A client for the ledger's primary. Its errors come out as the engine's own."""
        try:
            yield self._find_primary()
        except (exceptions.RedisError, *_PASSING_FAULTS) as error:
            translated = _translate(error)
            if isinstance(translated, Unavailable) and self._seeds:
                self._primary = None  # It may have moved.
            raise translated from None

    def close(self) -> None:
        if self._primary:
            self._primary.connection_pool.disconnect()

    def _read_url(self, url: str) -> None:
        if found := _URL.fullmatch(url):
            sentinel = found["kind"] == "sentinel"
            for host in found["hosts"].split(","):
                address = urlsplit(f"//{host}")
                self._seeds.append(
                    (address.hostname or "", address.port or (26379 if sentinel else 6379))
                )
            path = found["path"] or ""
            if sentinel:
                self._service, _, path = path.lstrip("/").partition("/")
                if not self._service:
                    raise ValueError("no service name")
            login, query = found["login"] or "", found["query"] or ""
            url = f"{found['scheme']}://{login}primary/{path.lstrip('/')}{query}"
        self._options: dict[str, Any] = {
            "socket_timeout": 10,
            "socket_connect_timeout": 2,
            "socket_read_size": 1 << 20,
            "protocol": 2,
            "retry": Retry(NoBackoff(), 0),
            **parse_url(url),
        }
        self._sentinel_login = {
            name: self._options.pop(f"sentinel_{name}", None) for name in ("username", "password")
        }

    @staticmethod
    def _client(options: dict[str, Any]) -> Redis:
        return Redis.from_pool(ConnectionPool(max_connections=1 << 16, **options))

    def _find_primary(self) -> Redis:
        if primary := self._primary:
            return primary
        with self._lock:
            primary = self._primary or self._discover()
            self._primary = primary
            return primary

    def _discover(self) -> Redis:
        if not self._seeds:
            client = self._client(self._options)
            info: Any = client.info("cluster")
            if not info.get("cluster_enabled") or "path" in self._options:
                return client
            client.close()
            self._seeds = [(self._options["host"], self._options.get("port", 6379))]
        host, port = self._ask_sentinels() if self._service else self._ask_cluster()
        return self._client({**self._options, "host": host, "port": port})

    def _client_options(self) -> dict[str, Any]:
        """The options as redis-py's clients take them, where its pools take a class for TLS."""
        skipped = ("host", "port", "db", "connection_class", "socket_timeout")
        options = {name: value for name, value in self._options.items() if name not in skipped}
        return {**options, "socket_timeout": 2, "ssl": "connection_class" in self._options}

    def _ask_sentinels(self) -> tuple[str, int]:
        options = {**self._client_options(), **self._sentinel_login}
        sentinel: Any = Sentinel(self._seeds, sentinel_kwargs=options)
        try:
            host, port = sentinel.discover_master(self._service)
        except exceptions.ConnectionError:
            # redis-py's own message prints each Sentinel's connection settings.
            raise exceptions.ConnectionError(
                f"no Sentinel names a primary for {self._service}"
            ) from None
        finally:
            for client in sentinel.sentinels:
                client.close()
        return host, port

    def _ask_cluster(self) -> tuple[str, int]:
        nodes = [ClusterNode(host, port) for host, port in self._seeds]
        options = self._client_options()
        cluster: Any = RedisCluster(startup_nodes=nodes, require_full_coverage=False, **options)
        with cluster:
            # Remember every node, so that the seeds may go away.
            known = [(node.host, node.port) for node in cluster.get_nodes()]
            self._seeds = list(dict.fromkeys(self._seeds + known))
            node = cluster.get_node_from_key(self._key)
            return node.host, node.port


def _translate(error: Exception) -> PosfeeError:
    text = str(error)
    if isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError):
        return BadSetup("STORE_DENIED", f"Redis refused the gateway's credentials: {text}")
    if isinstance(error, exceptions.OutOfMemoryError) or text.startswith("OOM"):
        return Exhausted("STORE_FULL", "Redis has reached maxmemory; nothing was changed")
    if text.startswith("MISCONF"):
        return Exhausted("STORE_DISK_FULL", "Redis cannot write to its disk; nothing was changed")
    if isinstance(error, _PASSING_FAULTS) or text.startswith(_BUSY_REPLIES):
        return Unavailable("STORE_UNAVAILABLE", f"Redis is unavailable: {text}")
    return BadSetup("STORE_ERROR", f"Redis answered with an error: {text}")
