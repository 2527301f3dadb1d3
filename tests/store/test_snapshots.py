"""A restart loses nothing, and replays only what came after the last snapshot."""

from posfee_engine import upkeep
from posfee_engine.store.journal import Journal
from tests.support.books import CHARGE, load_crowd, rounds_paid
from tests.support.rig import eventually
from tests.support.venue import open_venue


def test_the_embedded_server_keeps_everything_through_a_restart(tmp_path):
    folder = tmp_path / ("a long name " * 12)
    with open_venue(data_dir=folder) as venue:
        load_crowd(venue).round(CHARGE)
        before = venue.world(), venue.records()
    with open_venue(data_dir=folder) as venue:
        assert (venue.world(), venue.records()) == before


def test_a_snapshot_is_taken_by_itself_and_spares_the_replay(store, monkeypatch):
    monkeypatch.setattr(upkeep, "_MIN_BACKLOG_ROWS", 10_000)
    with open_venue(**store) as venue:
        load_crowd(venue)
        for _ in range(20):
            venue.round(CHARGE)
        taken = eventually(lambda: venue.GetStorageStatus().snapshot_sequence)
        venue.round(CHARGE)

    read, effects = [], Journal.effects

    def noting(journal, header):
        read.append(header.last_sequence)
        return effects(journal, header)

    monkeypatch.setattr(Journal, "effects", noting)
    with open_venue(**store) as venue:
        assert (rounds_paid(venue), min(read)) == (21, taken)
