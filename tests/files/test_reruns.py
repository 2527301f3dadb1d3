"""Importing a file again, or one like it: nothing is applied twice, and nothing is dropped."""

import pytest

from posfee_gateway.files.imports import spool
from tests.files.writing import deposits, positions, save
from tests.support.cli import Cli
from tests.support.venue import open_venue, rate

# The IDs under which release 0.1 sent the rows a,USD,5 and a,BTC,1,100.
RELEASED_DEPOSIT = "keep:import:balances:0066bf26bdaacc1cb804d7cfac458eca:0"
RELEASED_POSITION = "keep:import:positions:42fab8a8f1075a4e70d483792bd9e980:0"


def with_column(title, *rows):
    return save("b.csv", f"{title},account_id,asset_id,amount", *rows)


def test_a_size_of_1_then_5_then_1_is_refused_with_the_way_to_apply_it(cli, btc):
    for size in (1, 5):
        cli(f"import positions {positions(f'a,BTC,{size},100')}")
    refusal = cli.failing(f"import positions {positions('a,BTC,1,100')}")
    assert "has since set the BTC position of 'a' (row 2) to 5 at 100" in refusal
    assert "give a new --id, or pass --sync" in refusal
    assert btc.position("a").size == 5
    cli("import positions p.csv --id again")
    assert btc.position("a").size == 1


def test_an_overwrite_is_noticed_in_the_archive_too(cli, btc):
    cli(f"import positions {positions('a,BTC,1,100')}")
    btc.hold("a", 5)
    btc.ArchiveRecords(through_sequence=btc.GetStateOfWorld().sequence)
    assert "to 5 at 100" in cli.failing("import positions p.csv")


def test_a_gateway_without_the_archive_does_not_guess(cli, btc, store):
    cli(f"import positions {positions('a,BTC,1,100')}")
    btc.hold("b", 5)
    btc.ArchiveRecords(through_sequence=btc.GetStateOfWorld().sequence)
    with open_venue(**store) as other:
        there = Cli(other.gateway.target)
        assert there("import positions p.csv").startswith("Already imported")
        btc.hold("a", 5)
        assert "cannot read its archive" in there.failing("import positions p.csv")


def test_a_rerun_after_trades_and_rounds_changes_nothing_and_does_not_claim_the_sizes(cli, btc):
    cli(f"import balances {deposits('a,USD,1000', 'b,USD,1000')}")
    cli(f"import positions {positions('a,BTC,10,50000', 'b,BTC,-10,50000')}")
    btc.trade("a", "b", 3, "50000")
    btc.round(rate("0.001", "50000"))
    btc.hold("someone else", 4)
    before = btc.world()
    said = cli("import positions p.csv")
    assert said.startswith("Already imported: the file's 2 positions went in at ")
    assert "Trades and rounds may have moved them since" in said
    assert btc.world() == before


def test_a_position_that_was_set_back_is_no_reason_to_refuse(cli, btc):
    cli(f"import positions {positions('a,BTC,1,100.50')}")
    btc.hold("a", 5)
    btc.hold("a", 1, "100.5")
    assert cli.json("import positions p.csv")["already_imported"] == 1


@pytest.mark.parametrize(
    ("title", "first", "second"), [("txid", "t1", "t2"), ("date", "2026-01-05", "2026-01-06")]
)
def test_the_same_amount_with_another_txid_or_date_is_not_dropped(cli, usd, title, first, second):
    cli(f"import balances {with_column(title, f'{first},a,USD,5')}")
    assert cli("import balances b.csv").startswith("Already imported")
    refusal = cli.failing(f"import balances {with_column(title, f'{second},a,USD,5')}")
    assert f"other values in {title!r}" in refusal
    assert "--row-id" in refusal
    assert usd.balance("a") == "5.00"
    cli(f"import balances b.csv --row-id {title}")
    assert usd.balance("a") == "10.00"


def test_another_memo_is_not_dropped(cli, usd):
    cli(f"import balances {with_column('memo', 'Refund 1,a,USD,5')}")
    assert usd.records("balance_adjustment")[0].balance_adjustment.memo == "Refund 1"
    refusal = cli.failing(f"import balances {with_column('memo', 'Refund 2,a,USD,5')}")
    assert "other values in 'memo'" in refusal


def test_balances_that_the_first_release_imported_are_not_applied_again(cli, usd):
    usd.deposit("a", "5", request_id=RELEASED_DEPOSIT)
    assert cli(f"import balances {deposits('a,USD,5.00')}").startswith("Already imported")
    for title in ("txid", "memo"):
        result = cli.run(f"import balances {with_column(title, 't1,a,USD,5')}")
        assert result.exit_code == 0
        assert f"kept no trace of {title!r}" in result.stderr
    assert "kept no IDs" in cli.failing("import balances b.csv --row-id memo")
    assert usd.balance("a") == "5.00"


def test_positions_that_the_first_release_imported_are_not_set_again(cli, btc):
    held = {"account_id": "a", "instrument_id": "BTC", "size": 1, "entry_price": "100"}
    btc.SetPositions(request_id=RELEASED_POSITION, positions=[held])
    assert cli.json(f"import positions {positions('a,BTC,1,100')}")["already_imported"] == 1


def test_overlapping_files_apply_each_row_once(cli, usd):
    cli(f"import balances {with_column('hash', 'x1,ann,USD,100')} --row-id hash")
    file = with_column("hash", "x2,ann,USD,7", "x1,ann,USD,100.00", "x2,ann,USD,7")
    report = cli.json(f"import balances {file} --row-id hash")
    assert (report["imported"], report["already_imported"], report["repeated_rows"]) == (1, 1, 1)
    usd.ArchiveRecords(through_sequence=usd.GetStateOfWorld().sequence)
    assert cli(f"import balances {file} --row-id hash").startswith("Already imported")
    assert usd.balance("ann") == "107.00"


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        (["x2,ann,USD,1", "x1,ann,USD,101"], "row 3, column adjustment_id: 'x1' has been used"),
        (["x2,ann,USD,1", "x1,bo,USD,100"], "with another account, asset or amount"),
        (["x2,ann,USD,1", "x2,ann,USD,2"], "repeats the ID of row 2 with other values"),
        (["x2,ann,USD,1", ",ann,USD,2"], "row 3, column adjustment_id: is required"),
    ],
)
def test_a_row_id_with_other_values_stops_the_whole_file(cli, usd, rows, problem):
    cli(f"import balances {with_column('hash', 'x1,ann,USD,100')} --row-id hash")
    assert problem in cli.failing(f"import balances {with_column('hash', *rows)} --row-id hash")
    assert usd.balance("ann") == "100.00"


def test_forgetting_row_id_does_not_double_the_shared_rows(cli, usd):
    cli(f"import balances {with_column('hash', 'x1,ann,USD,100')} --row-id hash")
    file = with_column("hash", "x1,ann,USD,100", "x2,ann,USD,7")
    assert "pass --row-id hash" in cli.failing(f"import balances {file}")
    assert usd.balance("ann") == "100.00"


def test_adding_row_id_to_a_file_that_is_in_does_not_double_it(cli, usd):
    cli(f"import balances {with_column('hash', 'x1,ann,USD,100')}")
    assert "imported without --row-id" in cli.run("import balances b.csv --row-id hash").stderr
    assert usd.balance("ann") == "100.00"


@pytest.fixture
def traders(btc):
    for account in ("ann", "bo"):
        btc.deposit(account, "10000")
    return btc


def fills(*rows):
    header = "trade_id,instrument_id,buyer_account_id,seller_account_id,size,price,aggressor"
    return save("t.csv", header, *rows)


OPENING, CLOSING = "f1,BTC,ann,bo,2000,50000,buyer", "f2,BTC,bo,ann,500,50100,Sell"


@pytest.mark.parametrize("batch_rows", [1, 10])
def test_overlapping_files_apply_each_trade_once(cli, traders, monkeypatch, batch_rows):
    monkeypatch.setattr(spool, "BATCH_ROWS", batch_rows)
    assert cli(f"import trades {fills(OPENING)}") == "Imported 1 trade\n"
    said = cli(f"import trades {fills(OPENING, CLOSING)}")
    assert said == "Imported 1 trade; 1 was in already\n"
    for rows in ([OPENING, CLOSING], [CLOSING, OPENING, CLOSING]):
        assert cli(f"import trades {fills(*rows)}").startswith("Already imported")
    assert (traders.position("ann").size, traders.balance("ann")) == (1500, "10050.00")


def test_a_trade_that_the_venue_has_fed_is_skipped_even_once_archived(cli, traders):
    traders.trade("ann", "bo", 2000, "50000", trade_id="f1")
    traders.ArchiveRecords(through_sequence=traders.GetStateOfWorld().sequence)
    result = cli.run(f"import trades {fills(OPENING, CLOSING)}")
    assert "their values were not compared" in result.stderr
    assert traders.position("ann").size == 1500


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("f1,BTC,ann,bo,2001,50000,buyer", "trade_id: 'f1' has been used with other values"),
        ("f1,BTC,bo,ann,2000,50000,buyer", "trade_id: 'f1' has been used with other values"),
        ("f1,BTC,ann,bo,2000,50001,buyer", "trade_id: 'f1' has been used with other values"),
        ("f3,BTC,ann,cy,1,50000,buyer", "seller_account_id: 'cy' is not in the ledger"),
        ("f3,BTC,ann,ann,1,50000,buyer", "seller_account_id: is the buyer too"),
        ("f3,BTC,ann,bo,-1,50000,buyer", "size: must be above zero"),
        ("f3,BTC,ann,bo,1,50000,maker", "aggressor: 'maker' is not one of buyer, seller"),
    ],
)
def test_a_bad_trade_stops_the_whole_file(cli, traders, row, problem):
    cli(f"import trades {fills(OPENING)}")
    assert f"row 3, column {problem}" in cli.failing(f"import trades {fills(CLOSING, row)}")
    assert traders.position("ann").size == 2000
