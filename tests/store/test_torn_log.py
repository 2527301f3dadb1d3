"""The embedded server after a power cut, on Valkey and on Debian's Redis."""

import shutil

import pytest

from posfee_engine.ledger.errors import DataLoss
from posfee_engine.store import embedded
from posfee_engine.store.torn_log import cut_torn_write
from tests.support.rig import program
from tests.support.venue import open_venue

LOG = "appendonlydir/appendonly.aof.1.incr.aof"


@pytest.fixture(scope="module", params=["valkey", "redis"])
def written(request, tmp_path_factory):
    """A data directory after deposits of 1 and 20, and its log after each."""
    binary = embedded.server_binary() if request.param == "valkey" else program("redis-server")
    folder, logs = tmp_path_factory.mktemp("torn"), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(embedded, "server_binary", lambda: binary)
        with open_venue(data_dir=folder) as venue:
            venue.asset("USD")
            for amount in ("1", "20"):
                venue.deposit("alice", amount)
                logs.append((folder / LOG).read_bytes())
        yield folder, *logs


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written[0], tmp_path / "data")


@pytest.mark.parametrize("scraps", [b"", bytes(4_096), b"\xff\x00 scraps"], ids=len)
def test_a_torn_write_is_copied_cut_and_told_of(written, folder, caplog, scraps):
    _, first, second = written
    torn = second[: len(first) + 200] + scraps
    (folder / LOG).write_bytes(torn)

    with open_venue(data_dir=folder) as venue:
        assert venue.balance("alice") == "1.00"
        venue.deposit("alice", "300")

    [copy] = folder.glob("torn-*")
    assert copy.read_bytes() == torn
    assert f"cut the last {len(torn) - len(first)} bytes" in caplog.text
    with open_venue(data_dir=folder) as venue:
        assert venue.balance("alice") == "301.00"


def test_wherever_a_write_is_torn_exactly_that_write_is_cut(written, folder):
    _, first, second = written
    for end in (*range(len(first) + 1, len(second), 37), *range(len(second) - 15, len(second))):
        for padding in (0, len(second) - end):
            (folder / LOG).write_bytes(second[:end] + bytes(padding))
            assert cut_torn_write(folder)
            assert (folder / LOG).read_bytes() == first
    (folder / LOG).write_bytes(second + bytes(100))
    assert cut_torn_write(folder)
    assert (folder / LOG).read_bytes() == second


@pytest.mark.parametrize(
    "harm",
    [
        lambda log: log[:300] + bytes(600) + log[900:],
        # Redis itself would take this for a log that was cut short, and drop all that follows.
        lambda log: log.replace(b"$64\r\n", b"$64000\r\n", 1),
        lambda log: log[:-3] + b"X\r\n",
        lambda log: log[:-14] + b"+" + log[-13:],
    ],
)
def test_damage_to_an_acknowledged_write_is_refused_and_left_alone(written, folder, harm):
    damaged = harm(written[2])
    (folder / LOG).write_bytes(damaged)

    with pytest.raises(DataLoss, match="is damaged at byte"), open_venue(data_dir=folder):
        pass

    assert (folder / LOG).read_bytes() == damaged
