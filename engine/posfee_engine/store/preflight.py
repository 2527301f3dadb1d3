"""Whether a Redis server is fit to hold a ledger. It asks INFO, as managed Redis forbids CONFIG."""

import logging

from posfee_engine.ledger.errors import BadSetup
from posfee_engine.store.connection import Connection

log = logging.getLogger(__name__)


def check_server(connection: Connection, *, warn: bool = True) -> None:
    with connection.use() as redis:
        info = redis.info()
    version = str(info.get("redis_version", "7"))
    if int(version.split(".")[0]) < 7:
        raise BadSetup("STORE_TOO_OLD", f"Redis {version} is too old: posfee needs 7.0 or later")
    # Only staged chunks and the lease ever expire, and a commit survives the loss of either.
    policy = info.get("maxmemory_policy", "")
    if policy.startswith("allkeys"):
        message = f"Redis's maxmemory-policy is {policy}, which can drop the ledger: set noeviction"
        raise BadSetup("UNSAFE_EVICTION_POLICY", message, policy=policy)
    if warn and not info.get("aof_enabled"):
        log.warning("Redis has AOF off, so a crash loses acknowledged writes: set appendonly yes")
