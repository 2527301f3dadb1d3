"""Running a Lua script by its digest, and loading it where Redis does not know it yet."""

import hashlib
from collections.abc import Sequence
from typing import Any

from redis.exceptions import NoScriptError

from posfee_engine.store.connection import Connection


class Script:
    """redis-py's own Script is bound to one client, and ours changes with a failover."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()

    def run(
        self, connection: Connection, keys: Sequence[str], arguments: Sequence[str | bytes | int]
    ) -> Any:
        with connection.use() as redis:
            try:
                return redis.evalsha(self._sha, len(keys), *keys, *arguments)
            except NoScriptError:
                return redis.eval(self.source, len(keys), *keys, *arguments)
