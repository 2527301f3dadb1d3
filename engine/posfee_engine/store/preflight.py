"""Whether a Redis server is fit to hold a ledger. Managed Redis forbids CONFIG, so INFO decides."""

import logging
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from redis.exceptions import ResponseError

from posfee_engine.ledger.errors import BadSetup
from posfee_engine.store.connection import Connection, require_primary

log = logging.getLogger(__name__)

_warned: WeakKeyDictionary[Connection, object] = WeakKeyDictionary()


def check_server(connection: Connection, *, warn: bool = True) -> None:
    """Raise if the server is unfit, and have the connection refuse until a later check passes."""
    with connection.use(even_if_unfit=True) as redis:
        info = redis.info()
        require_primary(info)
        connection.unfit = unfit = _unfitness(info)
        if unfit:
            raise unfit
        # A restart or a failover changes the run ID, so each server is warned of once.
        server = info.get("run_id"), info.get("aof_enabled")
        if warn and _warned.get(connection) != server:
            _warn_of_loss(redis, info)
            _warned[connection] = server


def watch_server(connection: Connection) -> None:
    """For every second or so: a failover or a CONFIG SET may have changed the server."""
    connection.follow_sentinels()
    check_server(connection)


def _unfitness(info: dict[str, Any]) -> BadSetup | None:
    version = str(info.get("redis_version", "7"))
    if int(version.split(".")[0]) < 7:
        return BadSetup("STORE_TOO_OLD", f"Redis {version} is too old: posfee needs 7.0 or later")
    # Only staged chunks and the lease ever expire, and a commit survives the loss of either.
    policy = info.get("maxmemory_policy", "")
    if policy.startswith("allkeys"):
        message = f"Redis's maxmemory-policy is {policy}, which can drop the ledger: set noeviction"
        return BadSetup("UNSAFE_EVICTION_POLICY", message, policy=policy)
    return None


def _warn_of_loss(redis: Any, info: dict[str, Any]) -> None:
    if not info.get("aof_enabled"):
        log.warning("Redis has AOF off, so a crash loses acknowledged writes: set appendonly yes")
        return
    with suppress(ResponseError):
        policy = redis.config_get("appendfsync").get("appendfsync", "always")
        if policy != "always":
            log.warning(
                "Redis has appendfsync %s, so a power cut loses acknowledged writes: set always",
                policy,
            )
