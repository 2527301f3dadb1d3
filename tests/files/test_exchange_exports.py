"""Files in the shapes that exchanges export."""

import gzip
import json
from pathlib import Path

import pytest

from posfee_gateway.files.imports import spool
from tests.files.writing import deposits, positions, save, workbook
from tests.support.cli import Cli, words

THEIR_NAMES = "--column symbol=instrument_id --column qty=size --column avgPrice=entry_price"


def sizes(venue):
    return {
        (account.id, each.instrument_id): each.size
        for part in venue.world()
        for account in part.accounts
        for each in account.positions
    }


def with_sides(title, long, short):
    header = f"account_id,instrument_id,{title},size,entry_price"
    return save("p.csv", header, f"ida,BTC,{long},40000", f"max,BTC,{short},40000")


@pytest.mark.parametrize(
    ("title", "long", "short"),
    [
        ("B/S", "B,12", "S,12"),
        ("side", "LONG,12", "short,12"),
        ("Direction", "Buy,+12", "Sell,-12"),
        ("BUY/SELL", "buy,12", "sell,12"),
        ("L/S", "L,12", "s,12"),
        ("is_long", "TRUE,12", "false,12"),
        ("posSide", "net,12", "net,-12"),
    ],
)
def test_a_side_column_gives_the_sign(cli, btc, title, long, short):
    cli(f"import positions {with_sides(title, long, short)}")
    assert sizes(btc) == {("ida", "BTC"): 12, ("max", "BTC"): -12}


@pytest.mark.parametrize(
    ("title", "long", "short", "problem"),
    [
        ("side", "long,-12", "short,12", "row 2, column size: is negative, which contradicts"),
        ("side", "long,12", "short,+12", "row 3, column size: has a plus sign, which contradicts"),
        ("side", "long,12", ",12", "row 3, column side: must say long or short"),
        ("side", "long,12", "maker,12", "row 3, column side: 'maker' is not a side"),
        ("side,is_long", "buy,no,12", "sell,no,12", "row 2, column side: contradicts is_long"),
        ("Richtung", "Kauf,12", "Verkauf,12", "pass --column Richtung=side"),
        ("x", "B,12", "S,12", "row 3, column x: would not be read, though 'S' may mean"),
        ("x", "1,12", "-1,12", "row 3, column x: would not be read"),
        ("x", "n/a,12", "Short,12", "row 3, column x: would not be read"),
        ("", "B,12", "S,12", "row 3, column column 3: would not be read"),
        ("tradeSide", "0,12", "1,12", "pass --column tradeSide=side if it is the side"),
    ],
)
def test_a_doubtful_side_is_refused(cli, btc, title, long, short, problem):
    assert problem in cli.failing(f"import positions {with_sides(title, long, short)}")
    assert sizes(btc) == {}


def test_hedge_mode_is_refused_by_name(cli, btc):
    header = "account_id,instrument_id,posSide,size,entry_price"
    file = save("p.csv", header, "ida,BTC,long,7,40000", "ida,BTC,short,3,41000")
    refusal = cli.failing(f"import positions {file}")
    assert "hedge mode" in refusal
    assert "net the rows, or use two accounts" in refusal


def coins(*rows):
    return save("c.csv", "uid,symbol,side,qty,avgPrice", *rows)


def test_a_refusal_suggests_the_mapping_and_then_the_unit(cli, btc):
    file = coins("ida,BTC,Long,0.012,40000", "max,BTC,Short,0.25,40000")
    mapping = f"--column uid=account_id {THEIR_NAMES}"
    assert f"try {mapping}" in cli.failing(f"import positions {file}")
    refusal = cli.failing(f"import positions {file} {mapping}")
    assert "the step of BTC is 0.001, pass --sizes underlying" in refusal
    cli(f"import positions {file} {mapping} --sizes underlying")
    assert sizes(btc) == {("ida", "BTC"): 12, ("max", "BTC"): -250}


def test_a_size_between_two_steps_is_never_rounded(cli, btc):
    file = coins("ida,BTC,Long,0.0125,40000")
    command = f"import positions {file} --column uid=account_id {THEIR_NAMES} --sizes underlying"
    assert "0.0125 lies between two steps of BTC, whose step is 0.001" in cli.failing(command)


def test_an_apis_reply_goes_in_with_a_constant_account(cli, btc):
    item = {"symbol": "BTC", "side": "Sell", "size": "0.25", "avgPrice": "40000", "leverage": "5"}
    reply = json.dumps({"retCode": 0, "result": {"list": [item], "nextPageCursor": ""}})
    assert "--set account_id=VALUE" in cli.failing("import positions -", input=reply)
    options = "--column symbol=instrument_id --column avgPrice=entry_price --sizes underlying"
    cli(f"import positions - {options} --set account_id=ida", input=gzip.compress(reply.encode()))
    assert sizes(btc) == {("ida", "BTC"): -250}


def test_one_set_of_options_serves_files_that_differ_a_little(cli, btc):
    file = save("p.json", '[{"symbol": "BTC", "size": -0.25, "avgPrice": 40000}]')
    options = f"--column uid=account_id {THEIR_NAMES} --sizes underlying"
    cli(f"import positions {file} {options} --set account_id=ida")
    assert sizes(btc) == {("ida", "BTC"): -250}


def test_a_misspelt_column_option_never_reads_another_column(cli, btc):
    file = save("p.csv", "account_id,instrument_id,size,quantity,entry_price", "a,BTC,1,2,100")
    assert "the header lacks size" in cli.failing(f"import positions {file} --column quantty=size")
    cli(f"import positions {file} --column quantity=size")
    assert sizes(btc) == {("a", "BTC"): 2}


def test_a_nested_value_is_named_by_its_last_part(cli, btc):
    position = {"coin": "BTC", "szi": "-0.25", "entryPx": "40000", "leverage": {"type": "cross"}}
    file = save("p.json", json.dumps({"assetPositions": [{"position": position}]}, indent=1))
    names = "--column coin=instrument_id --column szi=size --column entryPx=entry_price"
    cli(f"import positions {file} {names} --set account_id=ida --sizes underlying")
    assert sizes(btc) == {("ida", "BTC"): -250}


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ("--column qty=sise", "'sise' is not one of account_id"),
        ("--column entryPrize=size", "the header lacks size"),
        ("--column size", "must be a column of the file"),
        ("--column qty=side", "has no column 'qty' to read as side"),
        ("--column a=size --column b=size", "size is given twice"),
        ("--set account_id=ida", "is in the file, so drop --set account_id"),
        ("--set account_id=", "must be like account_id=ann"),
        ("--row-id txid", "is for an import of balances or trades"),
        ("--opening-balances", "is for an import of balances"),
        ("--sync --id x", "has no use with --sync"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(cli, btc, options, problem):
    result = cli.run(f"import positions {positions('a,BTC,1,100')} {options}")
    assert result.exit_code
    assert problem in result.stderr
    assert sizes(btc) == {}


def test_a_debt_needs_the_admins_option(cli, usd):
    file = deposits("ida,USD,80", "max,USD,-30")
    assert "an admin can pass --opening-balances" in cli.failing(f"import balances {file}")
    cli(f"import balances {file} --opening-balances")
    assert (usd.balance("ida"), usd.balance("max")) == ("80.00", "-30.00")
    for options in ("--opening-balances", ""):
        assert cli(f"import balances {file} {options}").startswith("Already imported")


def test_a_feeder_imports_deposits_and_no_debt(secured, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    admin = secured.client("admin")
    admin.asset()
    access = {
        "POSFEE_TOKEN": secured.tokens["feeder"],
        "POSFEE_TLS_CA": str(secured.authority.cert),
    }
    feeder = Cli(secured.target, **access)
    command = f"import balances {deposits('ida,USD,80', 'max,USD,-30')} --opening-balances"
    assert "only an admin may set opening balances" in feeder.failing(command)
    feeder(f"import balances {deposits('ida,USD,80')}")
    assert admin.balance("ida") == "80.00"


def test_ordinary_spellings_are_read_and_accounts_keep_their_case(cli, usd):
    rows = ('Ida,usd,"$1,250.50"', "ida,Usd,\uff11\uff12.\uff15", 'Total,,"1,263.00"')
    result = cli.run(f"import balances {deposits(*rows)}")
    assert "row 4 is a total; it matches the rows above" in result.stderr
    assert (usd.balance("Ida"), usd.balance("ida")) == ("1250.50", "12.50")
    assert usd.GetStateOfWorld().totals[0].balances == "1263.00"


def test_a_spelling_that_fits_two_assets_is_refused(cli, usd):
    usd.asset("Usd")
    assert "'usd' could be" in cli.failing(f"import balances {deposits('a,usd,1')}")


COMPOSED, APART = "Zo\u00eb", "Zoe\u0308"


@pytest.mark.parametrize("stored", [COMPOSED, APART])
def test_either_spelling_of_an_accent_reaches_the_stored_account(cli, usd, stored):
    usd.deposit(stored, "1")
    cli(f"import balances {deposits(f'{COMPOSED},USD,2', f'{APART},USD,4')}")
    assert usd.balance(stored) == "7.00"


def test_a_new_account_is_opened_under_one_spelling(cli, usd):
    cli(f"import balances {deposits(f'{APART},USD,2', f'{COMPOSED},USD,4')}")
    assert usd.balance(COMPOSED) == "6.00"


def test_a_workbook_is_the_same_import_as_its_csv(cli, usd):
    rows = ("Account ID", "Asset ID", "Amount"), ("ida", "USD", 0.1 + 0.2), (417, "USD", 5)
    Path("b.xlsx").write_bytes(workbook(*rows, formats={"A3": "00000"}))
    cli("import balances b.xlsx")
    assert (usd.balance("ida"), usd.balance("00417")) == ("0.30", "5.00")
    assert cli(f"import balances {deposits('ida,USD,0.3', '00417,USD,5')}").startswith("Already")


@pytest.fixture
def held(btc):
    btc.instrument("ETH")
    for account, size in (("same", 1), ("grows", 2), ("repriced", 3), ("gone", 4)):
        btc.hold(account, size, "40000")
    btc.hold("gone", 9, instrument="ETH")
    positions("same,BTC,1,40000", "grows,BTC,5,40000", "repriced,BTC,3,41000", "new,BTC,-6,40000")
    return btc


def test_sync_previews_asks_and_closes_what_is_absent(cli, held, monkeypatch):
    monkeypatch.setattr(spool, "BATCH_ROWS", 3)
    before = held.world()
    assert words(cli("import positions p.csv --sync --dry-run"))[1:6] == [
        ["gone", "BTC", "close", "4", "40000", "0", "-"],
        ["grows", "BTC", "change", "2", "40000", "5", "40000"],
        ["repriced", "BTC", "change", "3", "40000", "3", "41000"],
        ["new", "BTC", "open", "0", "-", "-6", "40000"],
        ["1", "to", "open,", "2", "to", "change,", "1", "to", "close,", "1", "the", "same"],
    ]
    assert "cancelled" in cli.failing("import positions p.csv --sync", input="n\n")
    assert "pass --yes" in cli.failing("import positions p.csv --sync")
    assert held.world() == before
    assert "Opened 1, changed 2 and closed 1." in cli("import positions p.csv --sync", input="y\n")
    assert sizes(held) == {
        ("same", "BTC"): 1,
        ("grows", "BTC"): 5,
        ("repriced", "BTC"): 3,
        ("new", "BTC"): -6,
        ("gone", "ETH"): 9,
    }
    assert "match the file" in cli("import positions p.csv --sync")
    held.hold("same", 8)
    assert cli.json("import positions p.csv --sync --yes")["changed"] == 1
    assert held.position("same").size == 1


def test_sync_sets_nothing_if_positions_moved_while_it_asked(cli, held, monkeypatch):
    def slow_answer(question, yes):
        held.hold("late", 1)

    monkeypatch.setattr("posfee_gateway.cli.book.imports.confirm", slow_answer)
    assert "have moved since the preview" in cli.failing("import positions p.csv --sync")
    assert held.position("gone").size == 4
