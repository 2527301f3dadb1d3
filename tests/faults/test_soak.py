"""A short soak, and proof that it can fail."""

from functools import partial

import pytest

from tests.faults.soak import run
from tests.faults.soak.faults import FAULTS
from tests.faults.soak.run import Soak
from tests.support.processes import GatewayProcess

WITHOUT_COMPARE_AND_SET = """
from posfee_engine.store import commit
from posfee_gateway.cli.main import main
check = "if (redis.call('HGET', head, 'hash') or '') ~= previous then"
assert check in commit.COMMIT.source
commit.COMMIT = commit.Script(commit.COMMIT.source.replace(check, "if false then"))
main()
"""


def test_every_kind_of_fault_loses_and_doubles_nothing(tmp_path):
    with Soak(tmp_path, seed=1) as soak:
        soak.run(len(FAULTS) + 10)
    assert soak.struck.keys() >= FAULTS.keys()
    assert soak.history.model.reached.keys() >= {"ReverseRound", "TransferBalances"}
    assert soak.history.counts["in doubt"] > 0
    assert soak.verified.archived_through > 0


def test_it_fails_without_the_compare_and_set(tmp_path, monkeypatch):
    (broken := tmp_path / "broken.py").write_text(WITHOUT_COMPARE_AND_SET)
    monkeypatch.setattr(run, "GatewayProcess", partial(GatewayProcess, posfee=broken))
    with Soak(tmp_path, seed=1) as soak, pytest.raises(AssertionError) as raised:
        soak.run(40)
    print(raised.value)
    assert soak.history.counts["acknowledged"] > 10, raised.value
    assert "never came true" not in str(raised.value)
