"""What waits for a busy writer, and what does not."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from posfee_engine import writer
from tests.engine.queueing import busy_writer, together
from tests.support.rig import code_of, eventually
from tests.support.venue import open_venue


@pytest.mark.parametrize("leaves_by_itself", [True, False])
def test_a_write_whose_deadline_passes_in_the_queue_is_dropped(usd, monkeypatch, leaves_by_itself):
    engine = usd.gateway.engine
    pause = 0.01 if leaves_by_itself else 90
    monkeypatch.setattr("posfee_engine.write_queue._DEADLINE_CHECK_SECONDS", pause)
    with busy_writer(engine):
        code = code_of(usd.deposit, "ann", "5", request_id="late", timeout=0.3)
        assert code == "DEADLINE_EXCEEDED"
        if leaves_by_itself:
            eventually(lambda: engine.queued_writes == 1)
        else:
            eventually(lambda: not any(each.caller.is_waiting() for each in engine._queue._line))
    eventually(lambda: not engine.queued_writes)
    assert code_of(usd.account, "ann") == "NOT_FOUND"
    assert not usd.deposit("ann", "5", request_id="late").receipt.repeated


def test_a_read_on_the_gateway_that_is_behind_does_not_wait_for_its_writer(usd, store):
    with open_venue(**store) as other, busy_writer(usd.gateway.engine):
        other.deposit("ann", "5")
        (held,) = usd.GetAccount(account_id="ann", timeout=20).account.balances
        assert held.balance == "5.00"


def test_a_copy_of_the_book_waits_for_a_commit_under_way(usd, monkeypatch):
    """Otherwise that commit could not be applied during the copy, and every read would wait."""
    engine, begun, may_land = usd.gateway.engine, threading.Event(), threading.Event()

    def append(*arguments, append=engine.journal.append):
        begun.set()
        may_land.wait(90)
        return append(*arguments)

    monkeypatch.setattr(engine.journal, "append", append)
    with ThreadPoolExecutor(2) as pool:
        deposit = pool.submit(usd.deposit, "ann", "5")
        assert begun.wait(90)
        copy = pool.submit(engine.copy_state)
        wait([copy], timeout=0.2)
        may_land.set()
    _, head, _ = copy.result()
    assert head.sequence == deposit.result().receipt.last_sequence


def test_a_write_that_fails_unexpectedly_takes_no_other_with_it(usd, monkeypatch):
    def decide(ledger, command, origin, caller, decide=writer.decide):
        if origin.claim and origin.claim.id == "bug":
            raise ZeroDivisionError
        return decide(ledger, command, origin, caller)

    monkeypatch.setattr(writer, "decide", decide)
    ids = "before", "bug", "after"
    results = together(usd, *[lambda id=id: usd.deposit("ann", "1", request_id=id) for id in ids])
    assert (results[1].code, usd.balance("ann")) == ("INTERNAL", "2.00")
