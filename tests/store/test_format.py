"""Stored data keeps opening.

A folder in `formats` holds a backup and an archive as that format's first release wrote them, with
what the gateway answered then. write_fixture.py makes one for a new format.

`first_release` is a second ledger of format 1, written by the first release with every request that
it was sent.
"""

from pathlib import Path

import pytest
from google.protobuf.json_format import MessageToDict, ParseDict

from posfee_engine.ledger.errors import BadSetup
from posfee_engine.store.format import FORMAT
from posfee_engine.store.receipts import Receipts
from tests.store.recording import load, request_type
from tests.support.books import HOLDERS
from tests.support.cli import Cli
from tests.support.rig import code_of, refusal_of
from tests.support.servers import chosen_server
from tests.support.venue import open_venue, rate

FORMATS = Path(__file__).parent / "formats"


@pytest.fixture
def store(tmp_path_factory):
    """A Redis of its own, since the stored ledgers all have one name."""
    with chosen_server(tmp_path_factory.mktemp("redis")) as url:
        yield {"redis_url": url, "ledger": "fixture"}


def answers(venue):
    through = venue.GetStorageStatus().archived_through
    replies = [*venue.world(), *venue.StreamRecords(after_sequence=through), venue.ListRounds()]
    replies += [venue.ListConsumers().consumers[0]]
    for instrument in replies[0].instruments:
        for method in ("GetTradeFeeSchedule", "GetMinoritySchedule", "GetLiquidity"):
            if code_of(getattr(venue, method), instrument_id=instrument.id) == "OK":
                replies.append(getattr(venue, method)(instrument_id=instrument.id))
    if (schedules := venue.ListRoundSchedules()).schedules:
        replies.append(schedules)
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


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_each_released_format_opens_whole_and_goes_on(store, version):
    folder = FORMATS / str(version)
    where = f"--redis-url {store['redis_url']} --ledger fixture"
    Cli()(f"restore {folder}/ledger.backup {where}")
    assert Cli().json(f"verify {where} --archive-dir {folder}/archive")["archive_segments"] == "1"
    with open_venue(**store) as venue:
        expected = load(folder / "answers.json.gz")
        assert_holds(answers(venue), expected)
        assert venue.deposit("a1", "1000000000", "WIDE", request_id="keep:1").receipt.repeated
        with venue.refusing("ALREADY_EXISTS", "DUPLICATE_ROUND_ID") as refusal:
            venue.round(rate("0.0123", "100", "WIDE"), round_id="wide")
        assert refusal.metadata["same_request"] == "true"
        venue.mark("100", "WIDE")
        assert venue.round(rate("0.0001", "100", "WIDE")).positions > 0
        venue.trade("a98", "a99", 1, "100", "WIDE")
        venue.AdjustBalances(
            adjustments=[{"account_id": "a1", "asset_id": "WIDE", "amount": "1"}] * HOLDERS
        )
        world = venue.world()
    # The new entries follow the old ones in one chain, and a fresh gateway reads both.
    Cli()(f"verify {where} --archive-dir {folder}/archive")
    with open_venue(**store) as venue:
        assert venue.world() == world


@pytest.mark.parametrize(
    "folder",
    [FORMATS.with_name("first_release"), *(FORMATS / str(n) for n in range(2, FORMAT + 1))],
    ids=lambda folder: folder.name,
)
def test_every_write_that_a_release_took_is_still_known_as_a_repeat(store, folder, monkeypatch):
    # These ledgers are old enough for their passing IDs to expire.
    monkeypatch.setattr(Receipts, "forget_before", lambda *_: None)
    Cli()(f"restore {folder}/ledger.backup --redis-url {store['redis_url']} --ledger fixture")
    with open_venue(**store) as venue:
        world, archived = venue.world(), venue.GetStorageStatus().archived_through
        for method, sent in load(folder / "requests.json.gz"):
            call, request = getattr(venue, method), ParseDict(sent, request_type(method)())
            fields = {field.name: value for field, value in request.ListFields()}
            if method.endswith("Round") or method.startswith("Close") or "cycle_id" in fields:
                assert refusal_of(call, **fields).metadata["same_request"] == "true", sent
                continue
            receipt = call(**fields).receipt
            assert receipt.repeated, sent
            if method == "RecordTrades" and receipt.last_sequence > archived:
                reason = "DUPLICATE_TRADE_ID"
            elif method == "AdjustBalances" and request.adjustments[0].adjustment_id:
                reason = "DUPLICATE_ADJUSTMENT_ID"
            else:
                continue
            assert refusal_of(call, **fields | {"request_id": "new"}).reason == reason, sent
        assert venue.world() == world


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
