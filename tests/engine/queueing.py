"""Putting writes in line in a known order, so that they share a commit."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc

from posfee_engine.ledger.errors import Refused
from posfee_engine.rules.command import Command
from tests.support.rig import eventually
from tests.support.venue import Refusal


@contextmanager
def busy_writer(engine):
    """The engine is deciding a write until the block ends, and then refuses that write."""
    deciding, done = threading.Event(), threading.Event()

    class Slow(Command, frozen=True):
        name = "slow"

        def decide(self, draft):
            deciding.set()
            done.wait(90)
            raise Refused("DONE", "it only held the line")

    with ThreadPoolExecutor(1) as pool:
        pool.submit(engine.execute, Slow())
        try:
            assert deciding.wait(90)
            yield
        finally:
            done.set()


def outcome_of(call):
    """The reply, or the `Refusal`."""
    try:
        return call()
    except grpc.RpcError as error:
        return Refusal().read(error)


def queued(venue, *calls):
    """Send the calls so that they wait in this order, let them go, and return their futures."""
    engine, futures = venue.gateway.engine, []
    pool = ThreadPoolExecutor(len(calls))
    with busy_writer(engine):
        for call in calls:
            waiting = engine.queued_writes
            futures.append(pool.submit(outcome_of, call))
            eventually(
                lambda waiting=waiting: engine.queued_writes > waiting or futures[-1].done(),
                pause=0.001,
            )
    pool.shutdown(wait=False)
    return futures


def together(venue, *calls):
    return [future.result() for future in queued(venue, *calls)]
