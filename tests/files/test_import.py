"""`posfee import` and `round run --file`, against a gateway."""

import hashlib
from pathlib import Path

import pytest

from posfee_gateway.client import Client
from posfee_gateway.files.imports import importer, spool
from posfee_gateway.files.imports.job import Options
from posfee_gateway.files.imports.kinds import BALANCES
from posfee_gateway.files.imports.reading import Dialect
from tests.files.writing import deposits, save
from tests.support.rig import ROOT

BOOK = ROOT / "examples" / "book"
KINDS = ("assets", "instruments", "marks", "balances", "positions")


@pytest.fixture
def book(cli):
    for kind in KINDS:
        cli(f"import {kind} {BOOK / kind}.csv")


def test_the_example_book_loads(book, venue):
    assert venue.balance("00417") == "25000.50"
    assert venue.balance("dave", "BTC") == "1.25000000"
    assert venue.position("alice", "BTC-PERP").unrealized_pnl == "400.00"
    eth = venue.GetStateOfWorld().instruments[2]
    assert (eth.id, eth.maintenance_margin_rate, eth.mark_price) == ("ETH-PERP", "0.025", "3000.5")


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"marks"}))
def test_a_second_import_changes_nothing_and_says_so(book, cli, venue, kind):
    before = venue.world()
    assert cli(f"import {kind} {BOOK / kind}.csv").startswith("Already imported")
    assert venue.world() == before


def test_marks_can_return_to_an_earlier_file(book, cli, venue):
    venue.mark("1", "BTC-PERP")
    cli(f"import marks {BOOK}/marks.csv")
    assert venue.GetStateOfWorld().instruments[1].mark_price == "50000"


def test_saving_or_sorting_a_file_again_does_not_make_it_new(cli, usd):
    cli(f"import balances {deposits('a,USD,1000.5', 'b,USD,2')}")
    Path("c.txt").write_text("Amount;Account ID;Asset ID\n1.000,50;a;USD\n2;b;USD", "utf-16")
    assert cli.json("import balances c.txt")["already_imported"] == 2
    refusal = cli.failing(f"import balances {deposits('b,USD,2', 'a,USD,1000.5')}")
    assert "in another order" in refusal
    assert (usd.balance("a"), usd.balance("b")) == ("1000.50", "2.00")


def test_a_name_imports_the_same_rows_once_more_and_refuses_others(cli, usd):
    for options in ("", "--id monday", "--id monday"):
        cli(f"import balances {deposits('a,USD,5')} {options}")
    refusal = cli.failing(f"import balances {deposits('a,USD,6')} --id monday")
    assert "another file has been imported as 'monday'" in refusal
    assert usd.balance("a") == "10.00"


def test_the_request_ids_of_an_import_never_change(cli, usd):
    cli(f"import balances {deposits('a,USD,5')}")
    entry = list(usd.StreamRecords())[-1].entry
    assert entry.id == "keep:import:balances:0066bf26bdaacc1cb804d7cfac458eca:0"


def test_an_interrupted_import_goes_on_where_it_stopped(cli, usd, monkeypatch):
    monkeypatch.setattr(spool, "BATCH_ROWS", 2)
    usd.deposit("z", "10")
    file = deposits("z,USD,-10", *(f"a,USD,{n}" for n in (1, 2, 4, 8)))

    def interrupt(stage, done):
        if stage == "sending":
            raise KeyboardInterrupt

    with Client(usd.gateway.target) as client, pytest.raises(KeyboardInterrupt) as raised:
        importer.Import(client, BALANCES, Options(), interrupt).run(Path(file), Dialect())
    assert "at least 2 of 5 rows are in" in raised.value.__notes__[0]
    assert "Imported 3 balances; 2 were in already" in cli(f"import balances {file}")
    assert (usd.balance("a"), usd.balance("z")) == ("15.00", "0.00")


def test_a_dry_run_reports_and_changes_nothing(cli, usd):
    before = usd.world()
    report = cli.json(
        f"import balances {deposits('a,USD,1.5', 'b,USD,2', 'b,USD,-0.25')} --dry-run"
    )
    assert (report["imported"], report["totals"]) == (3, {"USD": "3.25"})
    assert usd.world() == before


def test_every_bad_row_is_named_and_nothing_is_sent(cli, usd, monkeypatch):
    monkeypatch.setattr(spool, "BATCH_ROWS", 1)
    before = usd.world()
    file = deposits("a,USD,1", "b,U-S-D,1", "c,USD,0.001", ",USD,1", "d,USD,", "\x1b[2J,USD,1")
    assert cli.failing(f"import balances {file}").splitlines() == [
        "row 3, column asset_id: 'U-S-D' is not in the ledger; the nearest is 'USD'",
        "row 4, column amount: 0.001 has more than the 2 decimal places of USD",
        "row 5, column account_id: is required",
        "row 6, column amount: is required",
        "row 7, column account_id: '\\x1b[2J' has a control character",
        "error: b.csv: 5 problems, the first in row 3, column asset_id: 'U-S-D' is not in the "
        "ledger; the nearest is 'USD'; nothing was changed (BAD_FILE)",
    ]
    assert usd.world() == before


def test_what_only_the_gateway_knows_is_checked_first_too(cli, usd, monkeypatch):
    monkeypatch.setattr(spool, "BATCH_ROWS", 2)
    usd.deposit("c", "1")
    before = usd.world()
    rows = ("a,USD,5", "b,USD,5", "c,USD,-2", "c,USD,9", "a,USD,-5", "b,USD,-3", "b,USD,-3")
    file = deposits(*rows, "system:insurance,USD,1", "system:mine,USD,1")
    said = cli.failing(f"import balances {file}").splitlines()
    places = [line.partition(":")[0] for line in said[:-1]]
    assert places == ["row 4, column amount", "row 8, column amount", "row 10, column account_id"]
    assert usd.world() == before


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("a,BTC,2,100", "row 3, column instrument_id: repeats row 2"),
        ("b,BTC,,100", "row 3, column size: is required"),
        ("b,BTC,1.5,100", "row 3, column size: '1.5' is not a whole number"),
        ("b,BTC,99999999999999999999,100", "row 3, column size: 99999999999999999999 is too large"),
        ("b,BTC,1,", "row 3, column entry_price: is required"),
        ("b,BTC,1,201", "row 3, column entry_price: 201 is above the max_price of BTC, 200"),
        ("b,ETH,1,100", "row 3, column instrument_id: 'ETH' is not in the ledger"),
    ],
)
def test_a_bad_position_is_named(cli, usd, row, problem):
    usd.instrument(max_price="200")
    file = save("p.csv", "account_id,instrument_id,size,entry_price", "a,BTC,1,100", row)
    assert problem in cli.failing(f"import positions {file}")
    assert usd.GetStateOfWorld().open_positions == 0


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("BTC,USD,0.2,0.1,", "column id: 'BTC' exists already, with other terms"),
        ("B,USD,0.1,0.2,", "column maintenance_margin_rate: is above initial_margin_rate"),
        ("B,USD,0.1,0.1,quanto", "column kind: 'quanto' is not one of linear, inverse"),
    ],
)
def test_a_bad_instrument_stops_those_before_it(cli, usd, row, problem):
    usd.instrument()
    header = "id,settlement_asset_id,initial_margin_rate,maintenance_margin_rate,kind"
    file = save("i.csv", header, "A,USD,0.1,0.1,Inverse", row)
    assert f"row 3, {problem}" in cli.failing(f"import instruments {file}")
    assert len(usd.GetStateOfWorld().instruments) == 1


def test_an_instrument_takes_the_age_of_its_mark_in_seconds(cli, usd):
    header = "id,settlement_asset_id,initial_margin_rate,maintenance_margin_rate,max_mark_age"
    cli(f"import instruments {save('i.csv', header, 'A,usd,0.1,0.1,300', 'B,USD,0.1,0.1,')}")
    assert [each.max_mark_age.seconds for each in usd.GetStateOfWorld().instruments] == [300, 0]
    assert cli("import instruments i.csv").startswith("Already imported")
    file = save("i.csv", header, "A,USD,0.1,0.1,60")
    assert "exists already, with other terms" in cli.failing(f"import instruments {file}")


def test_a_round_takes_its_charges_from_a_file(book, cli):
    done = cli.json(f"round run --file {BOOK}/charges.csv --id r --yes")["round"]
    fees = {each["instrument_id"]: each["fees"] for each in done["instruments"]}
    assert fees == {"BTC-INVERSE": "0.00040000", "BTC-PERP": "14.00", "ETH-PERP": "24.00"}


def test_a_file_of_charges_mixes_marks_and_costs(cli, usd):
    usd.instrument("A", mark="200")
    usd.instrument("B", fee_mode="FEE_MODE_COST_PER_CONTRACT")
    for instrument in "AB":
        usd.hold("a", 10, instrument=instrument)
    usd.deposit("a", "100")
    file = save("c.csv", "Instrument ID;Rate;Cost;Contracts", "A;1E-04;;", "B;;0,5;2")
    command = f"round run --file {file} --id r --yes"
    assert "row 2, column reference_price: is required, unless --at-mark" in cli.failing(command)
    cli(f"{command} --at-mark")
    assert usd.balance("a") == "97.30"


def test_the_gateways_refusal_of_a_charge_names_its_row(book, cli):
    file = save("c.csv", "Rates", "instrument_id,rate", "BTC-PERP,1bp", "", "ETH-PERP,3%")
    refusal = cli.failing(f"round run --file {file} --at-mark --dry-run")
    assert "c.csv: row 5: a rate of 0.03 is beyond" in refusal


def test_a_file_of_several_chunks_has_the_identity_that_the_first_release_gave_it(cli, usd):
    rows = [(f"a{number}", "USD", f"{number}.5") for number in range(2_500)]
    cli(f"import balances {deposits(*map(','.join, rows))}")
    digests = (hashlib.sha256("\t".join(row).encode()).digest()[:16] for row in rows)
    identity = sum(map(int.from_bytes, digests)) % 2**128
    assert list(usd.StreamRecords())[-1].entry.id == f"keep:import:balances:{identity:032x}:0"
