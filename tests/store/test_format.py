"""Stored data keeps opening.

A folder in `formats` holds a backup and an archive as that format's first release wrote them, with
what the gateway answered then. Never write one again; `write_fixture` is for a new format.
"""

import gzip
import json
import shutil
from pathlib import Path

import pytest
from google.protobuf.json_format import MessageToDict

from posfee_engine.ledger.errors import BadSetup
from posfee_engine.store.format import FORMAT
from tests.model.machine import walk
from tests.model.twins import Twins
from tests.support.books import HOLDERS
from tests.support.cli import Cli
from tests.support.rig import code_of
from tests.support.venue import open_venue, rate

FORMATS = Path(__file__).parent / "formats"


def answers(venue):
    through = venue.GetStorageStatus().archived_through
    replies = [*venue.world(), *venue.StreamRecords(after_sequence=through), venue.ListRounds()]
    replies += [venue.ListConsumers().consumers[0]]
    for instrument in replies[0].instruments:
        for method in ("GetTradeFeeSchedule", "GetMinoritySchedule", "GetLiquidity"):
            if code_of(getattr(venue, method), instrument_id=instrument.id) == "OK":
                replies.append(getattr(venue, method)(instrument_id=instrument.id))
    return [MessageToDict(reply) for reply in replies]


def assert_holds(found, expected):
    """A later release may answer with more fields."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(found[name], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    else:
        assert found == expected


def write_fixture(redis_url, archive_dir):
    """`archive_dir` is stored in the backup, so it should be no one's own path."""
    folder, twins = FORMATS / str(FORMAT), Twins(redis_url, ledger="fixture")
    folder.mkdir(parents=True)
    walk(twins, seed=1, steps=200)
    with open_venue(**twins.settings, archive_dir=archive_dir) as venue:
        venue.ArchiveRecords(through_sequence=30)
        venue.asset("WIDE", 18)
        venue.instrument("WIDE", "WIDE")
        for number in range(HOLDERS):
            venue.deposit(f"a{number}", str(number * 10**9), "WIDE", request_id=f"keep:{number}")
        held = {"instrument_id": "WIDE", "entry_price": "99"}
        venue.SetPositions(
            positions=[held | {"account_id": f"a{n}", "size": 7**n % 10**9} for n in range(HOLDERS)]
        )
        venue.CreateSnapshot()
        venue.round(rate("0.0123", "100", "WIDE"), round_id="wide")
        venue.RegisterConsumer(consumer_id="books")
        (folder / "answers.json.gz").write_bytes(gzip.compress(json.dumps(answers(venue)).encode()))
    Cli()(f"backup {folder}/ledger.backup --redis-url {redis_url} --ledger fixture")
    shutil.copytree(archive_dir, folder / "archive", ignore=shutil.ignore_patterns(".*"))


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_each_released_format_opens_whole(store, version):
    folder = FORMATS / str(version)
    where = f"--redis-url {store['redis_url']} --ledger fixture"
    Cli()(f"restore {folder}/ledger.backup {where}")
    assert Cli().json(f"verify {where} --archive-dir {folder}/archive")["archive_segments"] == "1"
    with open_venue(**store | {"ledger": "fixture"}) as venue:
        expected = json.loads(gzip.decompress((folder / "answers.json.gz").read_bytes()))
        assert_holds(answers(venue), expected)
        assert venue.deposit("a1", "1000000000", "WIDE", request_id="keep:1").receipt.repeated
        with venue.refusing("ALREADY_EXISTS", "DUPLICATE_ROUND_ID") as refusal:
            venue.round(rate("0.0123", "100", "WIDE"), round_id="wide")
        assert refusal.metadata["same_request"] == "true"
        assert venue.round(rate("0.0001", "100", "WIDE")).positions > 0


def test_a_newer_format_is_refused_with_what_to_do(usd, store, tmp_path):
    journal = usd.gateway.engine.journal
    with journal.connection.use() as redis:
        redis.hset(journal.keys.head, "format", FORMAT + 1)
    with pytest.raises(BadSetup, match=f"format {FORMAT + 1}.*upgrade posfee"), open_venue(**store):
        pass
    (tmp_path / "b").write_text(f"posfee backup {FORMAT + 1}\n" + "x" * 100)
    assert "FORMAT_TOO_NEW" in Cli().failing(
        f"restore {tmp_path}/b --redis-url {store['redis_url']}"
    )
