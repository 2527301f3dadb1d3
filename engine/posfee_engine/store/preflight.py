"""Whether a Redis server is fit to hold a ledger. Managed Redis forbids CONFIG, so INFO decides."""

import logging
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from redis.exceptions import ResponseError

from posfee_engine.ledger.errors import BadSetup
from posfee_engine.store.connection import Connection, require_primary

log = logging.getLogger(__name__)


class _Findings(NamedTuple):
    run_id: object
    may_read_config: bool
    risks: list[str]


# The last for each connection, so that each risk is told once for each server.
_findings: WeakKeyDictionary[Connection, _Findings] = WeakKeyDictionary()


def check_server(connection: Connection, *, warn: bool = True) -> None:
    """Raise if the server is unfit, and have the connection refuse until a later check passes."""
    with connection.use(even_if_unfit=True) as redis:
        info = redis.info()
        require_primary(info)
        connection.unfit = unfit = _unfitness(info)
        if unfit:
            raise unfit
        if warn:
            _findings[connection] = _warn_of_loss(redis, info, _findings.get(connection))


def watch_server(connection: Connection) -> None:
    """For every second or so: a failover or a CONFIG SET may have changed the server."""
    connection.follow_sentinels()
    check_server(connection)


def _unfitness(info: dict[str, Any]) -> BadSetup | None:
    version = str(info.get("redis_version", "7"))
    if int(version.split(".")[0]) < 7:
        return BadSetup("STORE_TOO_OLD", f"Redis {version} is too old: posfee needs 7.0 or later")
    # Only staged chunks and the lease have an expiry, and no record is lost with either.
    policy = info.get("maxmemory_policy", "")
    if policy.startswith("allkeys"):
        message = f"Redis's maxmemory-policy is {policy}, which can drop the ledger: set noeviction"
        return BadSetup("UNSAFE_EVICTION_POLICY", message, policy=policy)
    return None


def _warn_of_loss(redis: Any, info: dict[str, Any], before: _Findings | None) -> _Findings:
    # A restart or a failover changes the run ID.
    if before is None or before.run_id != info.get("run_id"):
        before = _Findings(info.get("run_id"), True, [])
    # A refusal is not asked for again, since Redis logs each one.
    config = _config(redis) if before.may_read_config else None
    risks = _risks(info, config or {})
    for risk in risks:
        if risk not in before.risks:
            log.warning(risk, extra={"event": "weak_durability"})
    return _Findings(before.run_id, config is not None, risks)


def _config(redis: Any) -> dict[str, str] | None:
    try:
        config: dict[str, str] = redis.config_get("appendfsync", "no-appendfsync-on-rewrite")
    except ResponseError:
        log.info(
            "Redis refuses this login CONFIG GET, so the gateway cannot check that appendfsync is "
            "always: check it yourself, or give the login +config|get"
        )
        return None
    return config


def _risks(info: dict[str, Any], config: dict[str, str]) -> list[str]:
    if not info.get("aof_enabled"):
        return ["Redis has AOF off, so a crash loses acknowledged writes: set appendonly yes"]
    safe = {"appendfsync": "always", "no-appendfsync-on-rewrite": "no"}
    return [
        f"Redis has {name} {config[name]}, so a power cut loses acknowledged writes: set {value}"
        for name, value in safe.items()
        if config.get(name, value) != value
    ]
