"""Chunks in Redis. A staged chunk expires by itself unless a commit makes it permanent."""

import secrets
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from types import TracebackType

from posfee_engine.ledger.errors import DataLoss, PosfeeError
from posfee_engine.store.connection import Connection
from posfee_engine.store.format import Chunk, digest
from posfee_engine.store.keys import Keys

STAGING_SECONDS = 600
_MAX_IN_FLIGHT = 8
# Redis syncs its log once for all the chunks that arrive together, and answers no read meanwhile.
# More than two senders make reads wait longer, and a round no quicker.
_SENDERS = 2


class MissingChunk(DataLoss):
    """Either damage, or whatever it belonged to was archived or replaced while it was read."""


class Staging:
    """Sends chunks on other threads, so that Redis writes some while the next is encoded."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection, self._keys = connection, keys
        self.token = secrets.token_hex(16)
        self.chunk_keys: list[str] = []
        self._sender = ThreadPoolExecutor(_SENDERS, "posfee-staging")
        self._in_flight: deque[Future[None]] = deque()

    def __enter__(self) -> "Staging":
        return self

    def __exit__(self, kind: object, error: BaseException | None, _: TracebackType | None) -> None:
        self._sender.shutdown(cancel_futures=error is not None)
        failures = [error] if error else [sent.exception() for sent in self._in_flight]
        if failure := next(filter(None, failures), None):
            self.discard()
            raise failure

    def stage(self, data: memoryview) -> str:
        name = f"{self.token}:{len(self.chunk_keys)}"
        self.chunk_keys.append(self._keys.chunk(name))
        if len(self._in_flight) >= _MAX_IN_FLIGHT:
            self._in_flight.popleft().result()
        self._in_flight.append(self._sender.submit(self._send, self.chunk_keys[-1], data))
        return name

    def discard(self) -> None:
        """Free the chunks early. Only for when no commit of them can still arrive."""
        if self.chunk_keys:
            with suppress(PosfeeError), self._connection.use() as redis:
                redis.unlink(*self.chunk_keys)

    def _send(self, key: str, data: memoryview) -> None:
        self._connection.require_room(data.nbytes)
        with self._connection.use() as redis:
            redis.set(key, data, ex=STAGING_SECONDS)


def fetch_chunk(connection: Connection, keys: Keys, chunk: Chunk) -> bytes:
    with connection.use() as redis:
        data: bytes | None = redis.get(keys.chunk(chunk.name))
    if data is None:
        raise MissingChunk("STORE_DAMAGED", f"chunk {chunk.name} is missing")
    if digest(data) != chunk.sha256:
        raise DataLoss("STORE_DAMAGED", f"chunk {chunk.name} does not match its digest")
    return data
