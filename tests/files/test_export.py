"""`posfee export`."""

import csv
import io
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from posfee_gateway.files.exports import sheets
from tests.model.machine import walk
from tests.model.twins import Twins
from tests.support.cli import Cli
from tests.support.venue import open_venue, rate


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def on_day(venue, day):
    venue.gateway.engine.clock = lambda: datetime(2100, 1, day, tzinfo=UTC)


@pytest.fixture
def days(usd):
    """A deposit on day 1, and a round on each of days 2 to 4."""
    on_day(usd, 1)
    usd.instrument()
    usd.deposit("alice", "100")
    usd.hold("alice", 10)
    for day in (2, 3, 4):
        on_day(usd, day)
        usd.round(rate(f"0.00{day}", "100"), round_id=f"day-{day}")
    return usd


def test_a_rounds_records_add_up_to_nothing(cli, days):
    rows = table(cli("export records - --round day-2"))
    assert [(row["kind"], row["account_id"], row["balance_change"]) for row in rows] == [
        ("rate_step", "", "0.00"),
        ("transfer", "system:insurance", "2.00"),
        ("position_fee", "alice", "-2.00"),
    ]
    assert {row["time"] for row in rows} == {"2100-01-02T00:00:00.000000Z"}


def test_a_kind_narrows_the_columns_and_a_period_the_rows(cli, days):
    rows = table(cli("export records - --kind position-fee --since 2100-01-03 --until 2100-01-04"))
    assert [(row["round_id"], row["amount"], row["size"]) for row in rows] == [
        ("day-3", "3.00", "10")
    ]
    assert "trade_id" not in rows[0]


@pytest.mark.parametrize(("amount", "digits"), [("0.000000000000000001", 38), ("1e20", 76)])
def test_decimals_are_exact_in_both_formats(cli, venue, amount, digits):
    venue.asset("ETH", 18)
    venue.deposit("a", amount, "ETH")
    cli("export records r.parquet")
    column = pq.read_table("r.parquet")["amount"]
    assert (column.type.precision, column[-1].as_py()) == (digits, Decimal(amount))
    assert table(cli("export records -"))[-1]["amount"] == f"{Decimal(amount):.18f}"


@pytest.mark.parametrize("account", ["=1+1", "+1", "-1", "@a", "'a", 'a,"b"', "007"])
def test_an_id_stays_text_in_a_spreadsheet_and_comes_back_whole(cli, usd, account):
    usd.deposit(account, "5")
    cli("export state out")
    (row,) = table(Path("out/balances.csv").read_text())
    assert row["account_id"] == ("'" + account if account[0] in "=+-@'" else account)
    Path("again.csv").write_text(
        Path("out/balances.csv").read_text().replace(",balance,", ",amount,")
    )
    cli("import balances again.csv")
    assert usd.balance(account) == "10.00"


def test_csv_on_a_terminal_cannot_steer_it(cli, usd, monkeypatch):
    usd.deposit("a\u202eb", "5")
    with monkeypatch.context() as patch:
        patch.setattr("typer.testing._NamedTextIOWrapper.isatty", lambda _: True)
        assert table(cli("export records -"))[-1]["account_id"] == "a\\u202eb"
    assert table(cli("export records -"))[-1]["account_id"] == "a\u202eb"


def test_the_state_is_four_tables_at_one_sequence(cli, days):
    cli("export state out --format parquet")
    tables = {path.stem: pq.read_table(path).to_pylist() for path in Path("out").iterdir()}
    sequences = {row["sequence"] for rows in tables.values() for row in rows}
    assert sequences == {days.GetStateOfWorld().sequence}
    balances = {row["account_id"]: row["balance"] for row in tables["balances"]}
    assert balances == {"alice": 91, "system:insurance": 9}
    assert tables["assets"][0]["balances"] == 100
    assert tables["instruments"][0]["cumulative_position_fee_rate"] == "0.9"
    assert [(row["size"], row["entry_cost"]) for row in tables["positions"]] == [(10, 1000)]


def lines(text):
    return [(row["kind"], row["balance_change"], row["balance"]) for row in table(text)]


PERIOD = "export statement alice - --since 2100-01-03 --until 2100-01-04"
STATEMENT = [
    ("opening_balance", "", "98.00"),
    ("position_fee", "-3.00", "95.00"),
    ("closing_balance", "", "95.00"),
]


def test_a_statement_runs_from_its_opening_to_its_closing_balance(cli, days):
    assert lines(cli(PERIOD)) == STATEMENT
    balances = [balance for _, _, balance in lines(cli("export statement alice -"))]
    assert balances == ["0.00", "100.00", "100.00", "98.00", "95.00", "91.00", "91.00"]


def test_archived_records_are_read_or_refused_and_never_left_out(cli, days):
    days.ArchiveRecords(before_time=datetime(2100, 1, 2, tzinfo=UTC))
    assert lines(cli(PERIOD)) == STATEMENT
    days.ArchiveRecords(before_time=datetime(2100, 1, 4, tzinfo=UTC))
    for command in (PERIOD, "export records r.csv"):
        assert "give --archive-dir" in cli.failing(command)
    assert "has no segment" in cli.failing("export records r.csv --archive-dir elsewhere")
    assert list(Path().glob("*.csv")) == list(Path().glob(".*")) == []
    assert lines(cli(f"{PERIOD} --archive-dir archive")) == STATEMENT


def test_every_kind_of_record_reads_the_same_from_the_archive(redis_url, tmp_path):
    twins = Twins(redis_url)
    walk(twins, seed=1, steps=200)
    with open_venue(**twins.settings, archive_dir=tmp_path) as venue:
        cli, head = Cli(venue.gateway.target), venue.GetStateOfWorld().sequence
        commands = [
            f"export records - {only}" for only in ("", "--account venue", "--instrument B")
        ]
        before = [cli(command) for command in commands]
        assert len({row["kind"] for row in table(before[0])}) >= 16
        for through in (head // 3, head - 5):
            venue.ArchiveRecords(through_sequence=through)
        for command, expected in zip(commands, before, strict=True):
            assert table(cli(f"{command} --archive-dir {tmp_path}")) == table(expected)
        cli(f"export records {tmp_path}/all.parquet --archive-dir {tmp_path}")
    assert pq.read_table(tmp_path / "all.parquet")["sequence"].to_pylist() == [*range(1, head + 1)]


def test_a_file_is_replaced_only_on_request_and_only_when_whole(cli, days):
    Path("r.csv").write_text("mine")
    assert "--overwrite" in cli.failing("export records r.csv")
    assert "ROUND_NOT_FOUND" in cli.failing("export records r.csv --overwrite --round none")
    assert Path("r.csv").read_text() == "mine"
    assert cli("export records r.csv --overwrite --round day-2") == "Wrote 3 rows to r.csv\n"
    assert "must end in .csv or .parquet" in cli.failing("export records r.xlsx")


def test_an_export_with_no_rows_still_has_its_columns(tmp_path):
    schema = {"amount": sheets.Type.DECIMAL}
    assert sheets.write(tmp_path / "r", sheets.Format.PARQUET, schema, list) == 0
    assert pq.read_table(tmp_path / "r").column_names == ["amount"]
