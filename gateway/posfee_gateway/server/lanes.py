"""Bounded concurrency. Each kind of call has a limit of its own, so that none starves another."""

import threading

from posfee_engine.ledger.errors import Exhausted
from posfee_gateway.server.access.tokens import Role
from posfee_gateway.server.settings import Settings

# Each stream of this service reads the whole book, and keeps the rows that writes change meanwhile.
_STATE_SERVICE = "/posfee.v1.StateService/"


class Lane:
    """`with lane:` takes a place or refuses at once. Nothing queues for one."""

    def __init__(self, name: str, limit: int) -> None:
        self.name, self.limit, self.in_flight = name, limit, 0
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if self.in_flight >= self.limit:
                message = (
                    f"the gateway is at its limit of {self.limit} {self.name.replace('_', ' ')} "
                    "at once; nothing was done, so send it again"
                )
                raise Exhausted("TOO_MANY_CALLS", message, lane=self.name, limit=self.limit)
            self.in_flight += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self.in_flight -= 1


class Lanes:
    def __init__(self, settings: Settings) -> None:
        self._reads = Lane("reads", settings.max_reads)
        self._unary = {
            Role.FEEDER: Lane("feeder_writes", settings.max_writes),
            Role.ADMIN: Lane("admin_writes", settings.max_writes),
        }
        self._streams = Lane("streams", settings.max_streams)
        self._state_streams = Lane("state_streams", settings.max_state_streams)
        self.all = (self._reads, *self._unary.values(), self._streams, self._state_streams)

    def of(self, path: str, role: Role | None, streaming: bool) -> Lane:
        if streaming:
            return self._state_streams if path.startswith(_STATE_SERVICE) else self._streams
        return self._unary.get(role or Role.READER, self._reads)

    @property
    def idle(self) -> bool:
        return not any(lane.in_flight for lane in self.all)
