"""Clients that retry on any gateway until they are answered, and a follower that resumes."""

import threading
import time
from random import Random

import grpc
from grpc_status import rpc_status

from tests.faults.soak.history import STORE_FULL, Entry
from tests.faults.soak.workload import Workload
from tests.support.venue import Refusal

_CODE = grpc.StatusCode
UNANSWERED = (_CODE.UNAVAILABLE, _CODE.DEADLINE_EXCEEDED, _CODE.CANCELLED)
_REFUSED = (
    _CODE.INVALID_ARGUMENT,
    _CODE.NOT_FOUND,
    _CODE.FAILED_PRECONDITION,
    _CODE.ALREADY_EXISTS,
    _CODE.RESOURCE_EXHAUSTED,
)


class Stopped(Exception):
    pass


class Worker(threading.Thread):
    """Repeats `step` until it is stopped, and keeps what it fails with."""

    def __init__(self, name, seed, gateways, history):
        super().__init__(name=name, daemon=True)
        self.random, self.gateways, self.history = Random(f"{seed} {name}"), gateways, history
        self.failure, self.stopping = None, threading.Event()

    def run(self):
        try:
            while not self.stopping.is_set():
                self.step()
        except Stopped:
            pass
        except BaseException as failure:
            self.failure = failure

    def any_venue(self):
        return self.random.choice(self.gateways).venue


class Client(Worker):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.busy, self.allowed, self._count = threading.Lock(), True, 0
        # While this is a gateway, small writes go there with no pause, so that they share commits.
        self.rushing = None
        self._acknowledged = []

    def step(self):
        if not (self.rushing and self.allowed):
            time.sleep(self.random.uniform(0, 0.1))
        with self.busy:
            if self.allowed:
                workload = self.workload()
                method, fields = workload.small_write() if self.rushing else workload.any_write()
                self.send(workload.id, method, fields)

    def any_venue(self):
        gateway = self.rushing
        return gateway.venue if gateway else super().any_venue()

    def workload(self):
        self._count += 1
        return Workload(self.history.model.book, self.random, f"{self.name}-{self._count}")

    def send(self, id, method, fields):
        write = self.history.begin(id, method, fields)
        # An impatient first try is still at work on one gateway when the second reaches another.
        timeout = 0.004 if self.random.random() < 0.1 else 0.3
        write.span, write.reply, write.refusal = self._ask(write, timeout)
        self.history.end(write)
        if write.span:
            self._acknowledged.append(write)
        if write.span and (method == "CloseEpoch" or self.random.random() < 0.1):
            self._send_again(write)
        elif self._acknowledged and self.random.random() < 0.1:
            self._send_again(self.random.choice(self._acknowledged))
        elif self.random.random() < 0.2:
            self._read()

    def _send_again(self, write):
        again = self._ask(write, 0.3)
        assert again == (write.span, None, None), f"{write} at {write.span}, then {again}"
        self.history.counts["sent again"] += 1

    def _ask(self, write, timeout):
        while not self.stopping.is_set():
            try:
                reply = getattr(self.any_venue(), write.method)(timeout=timeout, **write.fields)
            except grpc.RpcError as error:
                if error.code() not in UNANSWERED:
                    return _verdict(write, error)
                write.doubted = True
                if error.code() == _CODE.DEADLINE_EXCEEDED:
                    timeout = max(0.3, 1.3 * timeout)
                else:
                    time.sleep(0.03)
                continue
            receipt = reply.round if hasattr(reply, "round") else reply.receipt
            span = receipt.first_sequence, receipt.last_sequence
            return span, None if getattr(receipt, "repeated", False) else reply, None
        raise Stopped

    def _read(self):
        known = self.history.known
        try:
            sequence = self.any_venue().GetStateOfWorld(timeout=0.3).sequence
        except grpc.RpcError as error:
            assert error.code() in UNANSWERED, error
            return
        assert sequence >= known, f"a read saw sequence {sequence} after {known} was acknowledged"
        self.history.learn(sequence)


def _verdict(write, error):
    assert error.code() in _REFUSED, f"{write}: {error.code().name}: {error.details()}"
    assert rpc_status.from_call(error)
    refusal = Refusal().read(error)
    if (refusal.code, refusal.reason) != STORE_FULL:
        assert "STORE_" not in refusal.reason, f"{write}: {refusal.reason}: {refusal.message}"
    if refusal.metadata.get("same_request") == "true":
        span = int(refusal.metadata["first_sequence"]), int(refusal.metadata["last_sequence"])
        return span, None, None
    return None, None, (refusal.code, refusal.reason)


class Follower(Worker):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.sequence, self.entry_hash = 0, ""
        # The records since the last audit.
        self.records = []

    def step(self):
        position = {"after_sequence": self.sequence, "after_entry_hash": self.entry_hash}
        try:
            for reply in self.any_venue().StreamRecords(follow=True, timeout=3, **position):
                self._take(reply)
            raise AssertionError("a followed stream ended as if it were complete")
        except grpc.RpcError as error:
            assert error.code() in UNANSWERED, f"{error.code().name}: {error.details()}"
            time.sleep(0.03)

    def _take(self, reply):
        records = list(reply.records)
        expected = range(self.sequence + 1, self.sequence + 1 + len(records))
        assert [record.sequence for record in records] == list(expected), "a gap or a repeat"
        if reply.entry.entry_hash == self.entry_hash:
            self.history.entries[-1].records += records
        else:
            self.history.entries.append(Entry(reply.entry.id, reply.entry.actor, records))
        self.records += records
        self.sequence, self.entry_hash = expected[-1], reply.entry.entry_hash
