"""Undoing a round, and correcting one."""

import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.books import CHARGE, load_crowd
from tests.support.cli import Cli
from tests.support.rig import ROOT, code_of, refusal_of
from tests.support.venue import INSURANCE, cost, open_venue, rate, units

FORMAT_1 = ROOT / "tests/store/formats/1"
ONE_PERCENT = rate("0.01", "50000")


def reverse(venue, round, *charges, **fields):
    fields = {"round_id": round.round_id, "reversal_id": f"undo-{round.round_id}", **fields}
    return venue.ReverseRound(charges=charges, **fields).round


def balances(venue, *accounts):
    return [venue.balance(each) for each in accounts]


def instrument(venue):
    return venue.world()[0].instruments[0]


@pytest.fixture
def wrong(usd):
    """ann, long 1 at 50,000, has paid 1%, and has then sold to cy."""
    usd.instrument(mark="50000", margin="0.01")
    for account in ("ann", "cy"):
        usd.deposit(account, "10000")
    usd.hold("ann", 1, "50000")
    wrong = usd.round(ONE_PERCENT, round_id="wrong")
    usd.trade("cy", "ann", 1, "50000")
    return wrong


def test_the_money_goes_back_to_who_paid_it(usd, wrong):
    assert balances(usd, "ann", "cy", INSURANCE) == ["9500.00", "10000.00", "500.00"]
    reverse(usd, wrong)
    assert balances(usd, "ann", "cy", INSURANCE) == ["10000.00", "10000.00", "0.00"]
    assert instrument(usd).cumulative_position_fee_rate == "0"
    usd.assert_books_balance()


def test_a_correction_charges_the_recorded_sizes_instead(usd, wrong):
    (total,) = reverse(usd, wrong, rate("0.0001", "50000")).assets
    assert (total.reversed.fees, total.fees) == ("500.00", "5.00")
    assert balances(usd, "ann", "cy", INSURANCE) == ["9995.00", "10000.00", "5.00"]
    assert instrument(usd).cumulative_position_fee_rate == "5"
    usd.assert_books_balance()


def test_a_liquidated_account_gets_its_equity_back_in_cash(usd):
    usd.instrument()
    usd.deposit("ann", "6")
    usd.deposit("house", "0.01")
    usd.hold("ann", 1)
    wrong = usd.round(rate("0.1", "100"), beneficiary_account_id="house")
    assert balances(usd, "ann", INSURANCE, "house") == ["0.00", "-4.00", "10.01"]
    (total,) = reverse(usd, wrong).assets
    assert balances(usd, "ann", INSURANCE, "house") == ["6.00", "0.00", "0.01"]
    assert (usd.position("ann"), usd.position(INSURANCE).size) == (None, 1)
    assert (total.reversed.shortfall, total.reversed.liquidated_accounts) == ("4.00", 1)
    usd.assert_books_balance()


def test_a_preview_says_the_same_and_changes_nothing(usd, wrong):
    before = usd.world()
    preview = reverse(usd, wrong, rate("0.0001", "50000"), validate_only=True)
    assert usd.world() == before
    assert preview.assets == reverse(usd, wrong, rate("0.0001", "50000")).assets


def test_a_round_is_reversed_once_and_each_names_the_other(usd, wrong):
    reversal = reverse(usd, wrong)
    assert reversal.reversed_round_id == "wrong"
    assert usd.GetRound(round_id="wrong").round.reversal_id == "undo-wrong"
    with usd.refusing("ALREADY_EXISTS", "ROUND_ALREADY_REVERSED"):
        reverse(usd, wrong, reversal_id="again")
    with usd.refusing("ALREADY_EXISTS", "DUPLICATE_ROUND_ID") as retry:
        reverse(usd, wrong)
    assert (retry.metadata["field"], retry.metadata["same_request"]) == ("reversal_id", "true")
    with usd.refusing("FAILED_PRECONDITION", "ROUND_NOT_REVERSIBLE"):
        reverse(usd, reversal)
    with usd.refusing("NOT_FOUND", "ROUND_NOT_FOUND"):
        reverse(usd, wrong, round_id="typo", reversal_id="undo-typo")


def test_two_gateways_cannot_both_reverse_a_round(usd, wrong, store):
    with open_venue(**store) as other, ThreadPoolExecutor(2) as pool:
        calls = [
            pool.submit(code_of, reverse, each, wrong, reversal_id=name)
            for name, each in (("first", usd), ("second", other))
        ]
        assert sorted(call.result() for call in calls) == ["ALREADY_EXISTS", "OK"]
    assert usd.balance("ann") == "10000.00"


def test_a_correction_keeps_to_the_round_and_to_the_floor(usd, wrong):
    usd.instrument("ETH")
    at_mark = {"instrument_id": "BTC", "simple_rate": {"rate": "0.0001", "use_mark_price": True}}
    for charge, code, reason in [
        (at_mark, "INVALID_ARGUMENT", "INVALID_FIELD"),
        (rate("0.0001", "100", "ETH"), "INVALID_ARGUMENT", "INSTRUMENT_NOT_IN_ROUND"),
        (cost("1"), "INVALID_ARGUMENT", "FEE_MODE_MISMATCH"),
        (rate("0.011", "50000"), "FAILED_PRECONDITION", "MAINTENANCE_FLOOR_EXCEEDED"),
    ]:
        with usd.refusing(code, reason):
            reverse(usd, wrong, charge)


def test_funding_that_has_been_spent_is_taken_back_and_nobody_is_liquidated(usd):
    usd.instrument(margin="0.01")
    usd.deposit("long", "100")
    usd.hold("long", 1)
    usd.hold("short", -1)
    wrong = usd.funding(rate("0.01", "100"))
    usd.hold("short", 0)
    usd.deposit("short", "-1")
    usd.hold("short", -1)
    reversal = reverse(usd, wrong)
    assert balances(usd, "long", "short") == ["100.00", "-1.00"]
    assert (reversal.negative_accounts, reversal.negative_account_ids) == (1, ["short"])
    assert usd.position("short").size == -1
    assert instrument(usd).cumulative_funding_rate == "0"


def test_a_round_can_be_corrected_after_its_instrument_is_settled(usd, wrong):
    usd.SettleInstrument(instrument_id="BTC", price="50000", counterparty_account_id="cy")
    reverse(usd, wrong, rate("0.0001", "50000"))
    assert usd.balance("ann") == "9995.00"


def test_an_archived_round_is_read_back_or_the_refusal_says_where_it_is(venue, cli, store):
    load_crowd(venue).hold("penniless", 1)
    wrong = venue.round(CHARGE)
    through = venue.ArchiveRecords(through_sequence=wrong.last_sequence).archived_through
    assert through == wrong.last_sequence
    with open_venue(**store) as without_archive:
        with without_archive.refusing("OUT_OF_RANGE") as refusal:
            reverse(without_archive, wrong)
        assert str(venue.gateway.settings.archive_dir) in refusal.message

        (total,) = reverse(venue, wrong, rate("0", "100")).assets

        assert (total.reversed.fees, total.reversed.shortfall) == ("101.00", "1.00")
        assert balances(venue, "a0", "a99", "penniless") == ["100.00", "100.00", "0.00"]
        retry = refusal_of(reverse, without_archive, wrong, rate("0", "100"))
        assert retry.metadata["same_request"] == "true"
    assert cli.json(f"verify --redis-url {store['redis_url']} --ledger {store['ledger']}")["ok"]


def borne_in(records):
    """By account and asset, what a round's records say that it cost each customer."""
    borne = Counter()
    for record in records:
        account, kind = record.account_id, record.WhichOneof("kind")
        part = getattr(record, kind)
        if kind in ("position_fee", "funding"):
            borne[account, record.asset_id] += units(part.amount) - units(part.shortfall)
        elif kind == "liquidation":
            borne[account, record.asset_id] += units(part.equity)
        elif kind == "transfer" and part.reason.startswith(("POSITION_", "FUNDING_")):
            borne[account, record.asset_id] -= units(part.amount)
        elif kind == "transfer" and part.reason == "BOND_PENALTY":
            borne[account.rpartition(":")[2], record.asset_id] -= units(part.amount)
    return {key: amount for key, amount in borne.items() if amount and "insurance" not in key[0]}


@pytest.mark.parametrize("archived", [False, True])
def test_every_round_in_a_ledger_of_format_1_can_be_reversed(store, tmp_path, archived):
    where = f"--redis-url {store['redis_url']} --ledger {store['ledger']}"
    shutil.copytree(FORMAT_1 / "archive/fixture", tmp_path / store["ledger"])
    Cli()(f"restore {FORMAT_1 / 'ledger.backup'} {where}")
    with open_venue(**store, archive_dir=tmp_path) as venue:
        rounds = venue.ListRounds().rounds
        assert any(total.liquidated_accounts for each in rounds for total in each.assets)
        borne = [borne_in(venue.records(round_id=each.round_id)) for each in rounds]
        if archived:
            venue.RemoveConsumer(consumer_id="books")
            through = venue.ArchiveRecords(
                through_sequence=rounds[0].last_sequence
            ).archived_through
            assert through == rounds[0].last_sequence
        for each, expected in zip(rounds, borne, strict=True):
            changes = Counter()
            for record in venue.records(round_id=reverse(venue, each).round_id):
                changes[record.account_id, record.asset_id] += units(record.balance_change or "0")
            got = {key: amount for key, amount in changes.items() if amount and key[0] != INSURANCE}
            assert got == expected
        for each in venue.world()[0].instruments:
            assert (each.cumulative_position_fee_rate, each.cumulative_funding_rate) == ("0", "0")
    assert Cli().json(f"verify {where} --archive-dir {tmp_path}")["ok"]
