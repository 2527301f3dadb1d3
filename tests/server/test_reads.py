"""The record stream, the state of the world, and the size of replies."""

from decimal import Decimal
from itertools import islice
from random import Random

import pyarrow as pa
import pytest

from posfee_engine.ledger.limits import MAX_ASSETS, MAX_ID_BYTES, MAX_INSTRUMENTS
from posfee_gateway.server.wire import records as wire
from tests.support.venue import rate


def crowd(venue, count, instrument="BTC", width=0):
    names = [
        (str(number) + Random(number).randbytes(width).hex())[: width or None]
        for number in range(count)
    ]
    rows = [{"account_id": name, "asset_id": "USD", "amount": "100"} for name in names]
    venue.AdjustBalances(adjustments=rows)
    held = {"instrument_id": instrument, "size": 1, "entry_price": "100"}
    venue.SetPositions(positions=[held | {"account_id": name} for name in names])


@pytest.fixture
def book(usd):
    for instrument in ("BTC", "ETH"):
        usd.instrument(instrument)
        crowd(usd, 100, instrument)
    for round_id in ("r1", "r2"):
        usd.round(rate("0.01", "100"), rate("0.02", "100", "ETH"), round_id=round_id)
    return usd


def test_a_stream_resumes_at_any_record_with_no_gap_and_no_repeat(book):
    everything = book.records()
    for after in range(0, len(everything) + 1, 37):
        assert book.records(after_sequence=after) == everything[after:]


def test_filters_combine(book):
    found = book.records(round_id="r2", account_id="7", instrument_id="ETH")
    assert [(each.round_id, each.position_fee.amount) for each in found] == [("r2", "2.00")]
    assert book.records(account_id="7") == [r for r in book.records() if r.account_id == "7"]
    for name in ("round_id", "account_id", "instrument_id"):
        assert book.records(**{name: "none"}) == []


def test_one_accounts_records_are_found_without_making_messages_of_the_rest(book, monkeypatch):
    converted = []

    def counting(block):
        converted.append(len(block))
        return wire.records_response(block)

    monkeypatch.setattr("posfee_gateway.server.services.records.records_response", counting)
    assert len(book.records(round_id="r1", account_id="7")) == sum(converted) == 2


def test_a_follower_gets_what_is_committed_later(book):
    head = book.GetStateOfWorld().sequence
    stream = book.StreamRecords(after_sequence=head, follow=True, round_id="later", account_id="7")
    book.deposit("7", "1")
    book.round(rate("0.03", "100"), round_id="later")
    assert [each.position_fee.amount for each in next(stream).records] == ["3.00"]
    stream.cancel()


def test_a_resume_point_that_the_journal_does_not_hold_is_an_error(book):
    last = list(book.StreamRecords())[-1]
    head = last.records[-1].sequence
    assert book.records(after_sequence=head, after_entry_hash=last.entry.entry_hash) == []
    with book.refusing("OUT_OF_RANGE", "SEQUENCE_AHEAD_OF_JOURNAL"):
        book.records(after_sequence=head + 1)
    with book.refusing("DATA_LOSS", "JOURNAL_DIVERGED"):
        book.records(after_sequence=5, after_entry_hash=last.entry.entry_hash)


def test_arrow_batches_hold_the_same_records(book):
    rows = [
        row | {"kind": reply.kind}
        for reply in book.StreamRecordBatches()
        for row in pa.ipc.open_stream(reply.arrow_ipc).read_all().to_pylist()
    ]
    for row, record in zip(rows, book.records(), strict=True):
        assert (row["sequence"], row["kind"]) == (record.sequence, record.WhichOneof("kind"))
        assert (row["account_id"] or "") == record.account_id
        assert row["balance_change"] == Decimal(record.balance_change)


def test_rounds_are_listed_newest_first_a_page_at_a_time(book):
    book.round(rate("0", "1"), round_id="r3")
    first = book.ListRounds(page_size=2)
    book.round(rate("0", "1"), round_id="r4")
    second = book.ListRounds(page_size=2, page_token=first.next_page_token)
    assert [each.round_id for each in (*first.rounds, *second.rounds)] == ["r3", "r2", "r1"]
    assert second.next_page_token == ""


def test_a_large_book_fits_a_default_client_and_a_slow_reader_holds_up_nobody(usd):
    usd.instrument()
    crowd(usd, 40_000, width=MAX_ID_BYTES)
    world, stalled = usd.StreamStateOfWorld(), usd.StreamRecords(follow=True)
    parts = list(islice(world, 2))
    next(stalled)

    round = usd.round(rate("0.01", "100"))

    parts += world
    balances = [each.balance for part in parts for a in part.accounts for each in a.balances]
    assert balances == ["100.00"] * 40_000
    assert {part.sequence for part in parts} == {round.first_sequence - 1}
    for method in (usd.StreamRecords, usd.StreamRecordBatches):
        assert len(list(method(round_id=round.round_id))) > 3
    assert sum(part.ByteSize() for part in parts) > 4 << 20
    stalled.cancel()


def test_the_most_instruments_with_the_longest_fields_fit_a_default_client(venue):
    def name(number):
        return str(number).rjust(MAX_ID_BYTES, "x")

    fine, fraction = "123456789.123456789123456789", "0.123456789123456789"
    for number in range(MAX_ASSETS):
        venue.asset(name(number), 18)
    terms = {"min_price": fraction, "max_price": fine, "max_reference_deviation": fraction}
    for number in range(MAX_INSTRUMENTS):
        venue.instrument(name(number), name(number % MAX_ASSETS), fine, fraction, **terms)
    with venue.refusing("FAILED_PRECONDITION", "LIMIT_REACHED"):
        venue.instrument("one more", name(0))
    ids = [name(number) for number in range(MAX_INSTRUMENTS)]
    held = {"account_id": name(0), "size": 10**9, "entry_price": fine}
    venue.SetPositions(positions=[held | {"instrument_id": each} for each in ids])
    funds = {"account_id": name(0), "amount": "1e19"}
    venue.AdjustBalances(adjustments=[funds | {"asset_id": each} for each in ids[:MAX_ASSETS]])
    for _ in range(3):
        venue.round(*(rate("0.0" + "1" * 35, fine, each) for each in ids))

    assert len(venue.GetStateOfWorld().instruments) == MAX_INSTRUMENTS
    assert len(venue.account(name(0)).positions) == MAX_INSTRUMENTS
    assert venue.ListRounds().next_page_token
