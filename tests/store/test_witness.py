"""The witness file shows a store that came back older, though the gateway restarted too."""

import errno
import json
import shutil
from datetime import timedelta

import pytest

from posfee_engine.ledger.errors import BadSetup, DataLoss
from posfee_engine.store.format import Head
from posfee_engine.store.witness import Witness
from posfee_engine.upkeep import tidy
from tests.support.servers import chosen_server
from tests.support.venue import open_venue


@pytest.fixture
def witness(tmp_path):
    return tmp_path / "witness"


def noted(witness):
    line = json.loads(witness.read_text())
    return Head(line["sequence"], line["hash"])


def assert_refused(finding, **settings):
    with pytest.raises(DataLoss, match=finding) as raised, open_venue(**settings):
        pass
    assert raised.value.reason == "JOURNAL_DIVERGED"
    assert str(settings["witness_file"]) in str(raised.value)


def test_an_older_an_empty_and_a_forked_store_are_refused(witness, tmp_path_factory):
    live, older = tmp_path_factory.mktemp("live"), tmp_path_factory.mktemp("older")
    with chosen_server(live) as url, open_venue(redis_url=url, witness_file=witness) as venue:
        venue.asset()
        shutil.copytree(live / "appendonlydir", older / "appendonlydir")
        venue.deposit("ann", "5")
        # It is there before the reply, so a gateway that is killed now has left it.
        assert (seen := noted(witness)) == venue.gateway.engine.replica.head

    with chosen_server(older) as url:
        assert_refused("its head is now sequence 1", redis_url=url, witness_file=witness)
        with open_venue(redis_url=url) as unwitnessed:
            for _ in range(2):
                unwitnessed.deposit("bo", "1")
        assert_refused("it holds another entry there", redis_url=url, witness_file=witness)
    with chosen_server(tmp_path_factory.mktemp("empty")) as url:
        assert_refused("its head is now sequence 0", redis_url=url, witness_file=witness)
    assert noted(witness) == seen
    with chosen_server(live) as url, open_venue(redis_url=url, witness_file=witness) as venue:
        assert venue.balance("ann") == "5.00"


@pytest.mark.parametrize("archived", [0, 2, 3])
def test_a_store_that_went_on_without_the_gateway_is_served(usd, store, witness, archived):
    with open_venue(**store, witness_file=witness) as witnessed:
        usd.deposit("ann", "5")
        assert witnessed.balance("ann") == "5.00"
    assert noted(witness).sequence == 2
    for _ in range(2):
        usd.deposit("ann", "5")
    if archived:
        usd.ArchiveRecords(through_sequence=archived)
    with open_venue(**store, witness_file=witness) as witnessed:
        assert (witnessed.balance("ann"), noted(witness).sequence) == ("15.00", 4)


def test_while_the_file_cannot_be_written_writes_and_upkeep_go_on(store, witness, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with open_venue(**store, witness_file=witness) as venue:
        engine = venue.gateway.engine
        venue.asset()
        with monkeypatch.context() as patch:
            patch.setattr(Witness, "_write", full_disk)
            venue.deposit("ann", "5", request_id="d")
            engine.clock = lambda: engine.journal.clock() + timedelta(days=8)
            with pytest.raises(BadSetup, match="No space left"):
                tidy(engine)
            assert (noted(witness).sequence, engine.journal.receipts.get("requests", "d")) == (
                1,
                None,
            )
        tidy(engine)
        assert noted(witness) == engine.replica.head


def test_gateways_that_share_the_file_never_take_it_back(witness):
    ahead, behind = Witness(witness, "books"), Witness(witness, "books")
    ahead.note(Head(9, "nine"))
    behind.note(Head(8, "eight"))
    for each in (ahead, behind):
        each.close()
    assert noted(witness) == Head(9, "nine")


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("notes of my own\n", "is not a witness file, or is damaged"),
        ('{"ledger": "other", "sequence": 1, "hash": "a"}', "the witness of the ledger 'other'"),
    ],
)
def test_a_file_that_is_not_this_ledgers_witness_is_refused_and_kept(witness, content, complaint):
    witness.write_text(content)
    with pytest.raises(BadSetup, match=complaint):
        Witness(witness, "books")
    assert witness.read_text() == content


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(BadSetup, match="cannot write the witness file"):
        Witness(tmp_path / "absent" / "witness", "books")
