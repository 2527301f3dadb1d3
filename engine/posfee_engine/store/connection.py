"""The way to the Redis server that holds a ledger, and what its failures mean.

    redis://  rediss://  unix://                      one server, or any node of a Cluster
    redis+cluster://host:port,host:port               a Cluster, with more than one seed
    redis+sentinel://host:port,host:port/service/db   the primary that Sentinel names
    rediss+cluster://  rediss+sentinel://             the same over TLS

A ledger lives on one primary, so every kind comes down to a plain client for that server. The
client never resends by itself: whoever sent a command knows whether that is safe.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from redis import ConnectionPool, Redis, exceptions
from redis.backoff import NoBackoff
from redis.cluster import ClusterNode, RedisCluster
from redis.connection import parse_url
from redis.retry import Retry
from redis.sentinel import Sentinel

from posfee_engine.ledger.errors import BadSetup, Exhausted, Invalid, PosfeeError, Unavailable
from posfee_engine.store import disk
from posfee_engine.store.locks import FailFastLock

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
_FAULTS = (exceptions.RedisError, *_PASSING_FAULTS)
_BUSY_REPLIES = ("BUSY", "NOREPLICAS", "UNBLOCKED")


class Connection:
    def __init__(self, url: str, key: str) -> None:
        """`key` is any key of the ledger. Nothing is contacted before the first `use`."""
        # While this is set, every use is refused with it.
        self.unfit: BadSetup | None = None
        self._key = key
        self._finding = FailFastLock()
        self._primary: Redis | None = None
        self._service = ""
        self._seeds: list[tuple[str, int]] = []
        self._sentinel: Any = None
        # While this is set, it is the run ID of the only server that may be used.
        self._only_server = ""
        try:
            self._read_url(url)
            self._client().connection_pool.make_connection()
            if self._service:
                options = {**self._client_options(), **self._sentinel_login}
                self._sentinel = Sentinel(self._seeds, sentinel_kwargs=options)
        except (ValueError, TypeError, exceptions.RedisError):
            # The cause is left out because it may quote the password.
            problem = (
                "is not a redis://, rediss://, unix://, redis+cluster:// or redis+sentinel:// URL"
            )
            raise Invalid("redis_url", f"{problem} with options that redis-py knows") from None
        socket_path = self._options.get("path")
        self._data_dir = disk.embedded_directory(socket_path) if socket_path else None

    @contextmanager
    def use(self, *, even_if_unfit: bool = False) -> Iterator[Any]:
        """A client for the ledger's primary. Its errors come out as the engine's own."""
        if (unfit := self.unfit) and not even_if_unfit:
            raise BadSetup(unfit.reason, str(unfit), **unfit.details)
        primary = self._primary or self._find_primary()
        try:
            yield primary
        except _FAULTS as error:
            translated = _translate(error)
            # It may have moved, or be a replica now. A new client finds out on connecting.
            if isinstance(translated, Unavailable) and self._primary is primary:
                self._primary = None
            raise translated from None

    @contextmanager
    def staying_on_one_server(self) -> Iterator[None]:
        """For a read of many calls. If another server answers any of them, the block fails.

        A SCAN cursor means nothing to another server, or to this one after a restart, and a
        promoted replica may lack what the earlier calls saw.
        """
        with self.use() as redis:
            server = self._only_server = _run_id(redis)
        # A new client, so that every socket from here on is checked as it opens.
        self._primary = None
        try:
            yield
            # A proxy that speaks Redis's protocol can switch servers behind an open socket.
            with self.use() as redis:
                if _run_id(redis) != server:
                    raise _OtherServer
        finally:
            self._only_server = ""

    def _on_connect(self, socket: Any) -> None:
        """Runs on each new socket, since redis-py reconnects without a word after a demotion."""
        socket.on_connect()
        require_primary(_info(socket, "replication"))
        if (server := self._only_server) and _info(socket, "server").get("run_id") != server:
            raise _OtherServer

    def require_room(self, size: int) -> None:
        """Refuse a write of this many bytes that would fill the embedded server's disk."""
        if self._data_dir:
            disk.require_room(self._data_dir, size)

    def follow_sentinels(self) -> None:
        """Leave a primary that Sentinel has replaced: it takes writes until it is told so."""
        if self._sentinel and (primary := self._primary):
            address = primary.connection_pool.connection_kwargs
            # With no Sentinel to ask there is no failover either.
            with suppress(*_FAULTS):
                if self._ask_sentinels() != (address["host"], address["port"]):
                    self._primary = None

    def close(self) -> None:
        if primary := self._primary:
            primary.connection_pool.disconnect()
        if self._sentinel:
            self._sentinel.close()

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
            "max_connections": 1 << 16,
            **parse_url(url),
            # The store depends on these, whatever a URL shared with other programs says.
            "protocol": 2,
            "decode_responses": False,
            "retry": Retry(NoBackoff(), 0),
        }
        self._sentinel_login = {
            name: self._options.pop(f"sentinel_{name}", None) for name in ("username", "password")
        }

    def _client(self, **changes: Any) -> Redis:
        options = {**self._options, "redis_connect_func": self._on_connect, **changes}
        return Redis.from_pool(ConnectionPool(**options))

    def _find_primary(self) -> Redis:
        with self._finding.held():
            try:
                primary = self._primary or self._discover()
            except _FAULTS as error:
                raise _translate(error) from None
            self._primary = primary
            return primary

    def _discover(self) -> Redis:
        if not self._seeds:
            if "path" in self._options or not self._is_cluster_node():
                return self._client()
            self._seeds = [
                (self._options.get("host", "localhost"), self._options.get("port", 6379))
            ]
        host, port = self._ask_sentinels() if self._service else self._ask_cluster()
        return self._client(host=host, port=port)

    def _is_cluster_node(self) -> bool:
        with self._client(redis_connect_func=None) as client:
            info: Any = client.info("cluster")
        return bool(info.get("cluster_enabled"))

    def _client_options(self) -> dict[str, Any]:
        """The options as redis-py's clients take them, where its pools take a class for TLS."""
        skipped = ("host", "port", "db", "connection_class", "socket_timeout")
        options = {name: value for name, value in self._options.items() if name not in skipped}
        return {**options, "socket_timeout": 2, "ssl": "connection_class" in self._options}

    def _ask_sentinels(self) -> tuple[str, int]:
        try:
            host, port = self._sentinel.discover_master(self._service)
        except exceptions.ConnectionError:
            # redis-py's own message prints each Sentinel's connection settings.
            raise exceptions.ConnectionError(
                f"no Sentinel names a primary for {self._service}. Unless a failover is under way, "
                "check their addresses, the service name, sentinel_password and the TLS options"
            ) from None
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


def require_primary(info: dict[str, Any]) -> None:
    """A replica answers reads, and being behind it would look like a journal that went back."""
    if info.get("role") == "slave":
        raise exceptions.ConnectionError("the server is a replica, and posfee needs the primary")


class _OtherServer(exceptions.ConnectionError):
    """A ConnectionError, so that redis-py closes the socket."""


def _info(socket: Any, section: str) -> dict[str, str]:
    socket.send_command("INFO", section)
    lines = socket.read_response().decode().splitlines()
    return dict(line.split(":", 1) for line in lines if ":" in line)


def _run_id(redis: Any) -> str:
    """Empty if the server does not say. redis-py's own parser would take some for numbers."""
    socket = redis.connection_pool.get_connection()
    try:
        return _info(socket, "server").get("run_id", "")
    finally:
        redis.connection_pool.release(socket)


def _translate(error: Exception) -> PosfeeError:
    if isinstance(error, exceptions.RedisClusterException) and isinstance(error.__cause__, _FAULTS):
        error = error.__cause__
    text = str(error)
    if isinstance(error, _OtherServer):
        message = "Redis restarted or failed over while the ledger was being read; run it again"
        return Unavailable("STORE_CHANGED", message)
    if isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError):
        return BadSetup("STORE_DENIED", f"Redis refused the gateway's credentials: {text}")
    if isinstance(error, exceptions.OutOfMemoryError) or text.startswith("OOM"):
        return Exhausted("STORE_FULL", "Redis has reached maxmemory; nothing was changed")
    if text.startswith("MISCONF"):
        return Exhausted("STORE_DISK_FULL", "Redis cannot write to its disk; nothing was changed")
    if isinstance(error, _PASSING_FAULTS) or text.startswith(_BUSY_REPLIES):
        return Unavailable("STORE_UNAVAILABLE", f"Redis is unavailable: {text}")
    return BadSetup("STORE_ERROR", f"Redis answered with an error: {text}")
