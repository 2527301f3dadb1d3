"""A short soak, and proof that it can fail."""

import pytest

from tests.faults.soak import run
from tests.faults.soak.faults import FAULTS
from tests.faults.soak.run import Soak
from tests.support.processes import GatewayProcess
from tests.support.rig import POSFEE

WITHOUT_COMPARE_AND_SET = """
import sys
from posfee_engine.store import commit
from posfee_gateway.cli.main import main
check = "if (redis.call('HGET', head, 'hash') or '') ~= previous then"
assert check in commit.COMMIT.source
commit.COMMIT = commit.Script(commit.COMMIT.source.replace(check, "if false then"))
del sys.argv[1]
main()
"""


def test_every_kind_of_fault_loses_and_doubles_nothing(tmp_path):
    with Soak(tmp_path, seed=1) as soak:
        soak.run(40)
    assert soak.struck.keys() == FAULTS.keys()
    assert soak.history.counts["in doubt"] > 0
    assert soak.verified.archived_through > 0


def test_it_fails_without_the_compare_and_set(tmp_path, monkeypatch):
    python = POSFEE.removesuffix("posfee") + "python"

    def broken(folder, **settings):
        return GatewayProcess(folder, [python, "-c", WITHOUT_COMPARE_AND_SET], **settings)

    monkeypatch.setattr(run, "GatewayProcess", broken)
    with Soak(tmp_path, seed=1) as soak, pytest.raises(AssertionError) as raised:
        soak.run(40)
    print(raised.value)
    assert soak.history.counts["acknowledged"] > 10, raised.value
