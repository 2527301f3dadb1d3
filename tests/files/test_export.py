"""`posfee export`."""

import csv
import io
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import duckdb
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from posfee.v1 import ledger_pb2
from posfee_engine.ledger.records import Field
from posfee_engine.rules.catalog import RECORD_KINDS
from posfee_engine.scheduler import Scheduler
from posfee_gateway.client import Client, InvalidArgument
from posfee_gateway.files import figures
from posfee_gateway.files.enums import words_of
from posfee_gateway.files.exports import record_columns, record_tables, sheets
from posfee_gateway.files.exports.record_csv import csv_chunks
from posfee_gateway.files.exports.records import History, Selection
from posfee_gateway.files.exports.schema import time_text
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


@pytest.mark.parametrize(
    ("decimals", "amounts", "stored"),
    [
        (18, ["0.000000000000000001", "99999999999999999999"], pa.decimal128(38, 18)),
        (2, ["0.01", "100000000000000000000.01"], pa.decimal128(38, 17)),
        (18, ["1", "100000000000000000000"], pa.decimal128(38, 17)),
        (18, ["0.000000000000000001", "100000000000000000000"], pa.string()),
        (0, ["1", str(10**38)], pa.string()),
    ],
)
def test_figures_are_exact_in_csv_duckdb_and_polars(cli, venue, decimals, amounts, stored):
    venue.asset("X", decimals)
    for number, amount in enumerate(amounts):
        venue.deposit(f"a{number}", amount, "X")
    cli("export records r.parquet --kind balance_adjustment")
    cli("export state out --format parquet")
    exact = list(map(Decimal, amounts))
    for path, column in (("r.parquet", "amount"), ("out/balances.parquet", "balance")):
        assert pq.read_schema(path).field(column).type == stored
        by_duckdb = [value for (value,) in duckdb.sql(f"SELECT {column} FROM '{path}'").fetchall()]
        for values in (by_duckdb, polars.read_parquet(path)[column].to_list()):
            assert not any(isinstance(value, float) for value in values)
            assert list(map(Decimal, values)) == exact
    rows = table(cli("export records - --kind balance_adjustment"))
    assert [row["amount"] for row in rows] == [f"{each:.{decimals}f}" for each in exact]


def test_the_arrow_stream_keeps_its_wide_decimal(venue):
    venue.asset("X", 18)
    venue.deposit("a", "1e20", "X")
    with Client(venue.gateway.target) as client:
        *_, last = client.record_batches()
    assert last.batch["amount"].type == pa.decimal256(76, 18)


@settings(max_examples=40)
@given(st.lists(st.integers(-(10**40), 10**40)), st.integers(0, 18), st.integers(0, 18))
def test_a_column_of_decimals_is_written_as_python_writes_each(units, places, spare):
    values = [Decimal(f"{each}e-{places}") for each in units]
    array = pa.array(values, pa.decimal256(76, places + spare))
    assert figures.texts(array, places).to_pylist() == [f"{each:f}" for each in values]
    assert list(map(Decimal, figures.trimmed_texts(array).to_pylist())) == values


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
    assert {row["round_id"] for row in table(cli("export records - --since 2100-01-04"))} == {
        "day-4"
    }
    for command in (PERIOD, "export records r.csv"):
        assert "give --archive-dir" in cli.failing(command)
    assert "not this ledger's archive" in cli.failing("export records r.csv --archive-dir other")
    assert list(Path().glob("*.csv")) == list(Path().glob(".*")) == []
    assert lines(cli(f"{PERIOD} --archive-dir archive")) == STATEMENT


def filled(text):
    return [{name: cell for name, cell in row.items() if cell} for row in table(text)]


def flattened(record):
    """A record's message as its row of CSV, the slow and obvious way."""
    kind = record.WhichOneof("kind")
    row = {"sequence": str(record.sequence), "time": time_text(record.time.ToDatetime(UTC))}
    row["kind"] = kind
    for name in ("round_id", "account_id", "asset_id", "balance_change"):
        row[name] = getattr(record, name)
    details = getattr(record, kind)
    for field in details.DESCRIPTOR.fields:
        value = getattr(details, field.name)
        if field.enum_type:
            value = words_of(field.enum_type).get(value, "")
        text = str(value).lower() if isinstance(value, bool) else str(value)
        row[record_columns.column_of(kind, field.name)] = text
    return {name: text for name, text in row.items() if text}


def test_each_kinds_columns_have_the_types_that_the_ledger_stores():
    types = {Field.AMOUNT: "DECIMAL", Field.PRICE: "DECIMAL", Field.INTEGER: "INTEGER"}
    types[Field.FLAG] = "FLAG"
    everything = record_columns.schema_of(())
    assert record_columns.KINDS.keys() == RECORD_KINDS.keys()
    for kind in RECORD_KINDS.values():
        for name, field in kind.fields.items():
            exported = everything[record_columns.column_of(kind.name, name)].name
            assert exported.replace("DIGITS", "TEXT") == types.get(field, "TEXT"), name
            assert (name in record_columns.PRICES) == (field is Field.PRICE), name


RELEASED_COLUMNS = """
    sequence time kind round_id account_id asset_id balance_change instrument_id size amount
    from_balance from_unrealized_pnl from_other_instruments from_bond shortfall below_maintenance
    step cumulative_rate price value realized_pnl reason trade_id positions equity entry_price
    entry_cost counterparty_account_id setting setting_value payer maker_account_id
    referrer_account_id maker infrastructure liquidity treasury buyback high_volume_rebate
    referrer_reward referral_discount volume_discount from_general from_margin order_id event
    notional from_hold cycle_id oracle_price filled_orders minority_side entitlement long_notional
    short_notional fees rebates insurance protocol stake fee_bid bond closeout total_stake
    target_stake fee_factor in_auction time_on_book penalty held net bonus
"""


def test_the_first_releases_columns_keep_their_places():
    released = RELEASED_COLUMNS.split()
    assert list(record_columns.schema_of(()))[: len(released)] == released


def test_a_months_operations_appear(cli, days):
    days.deposit("bo", "200")
    days.hold("bo", -10)
    days.ReverseRound(round_id="day-2", reversal_id="undo")
    refund = {"from_account_id": "bo", "to_account_id": "alice", "asset_id": "USD", "amount": "1"}
    days.TransferBalances(transfers=[refund | {"memo": '=Sorry, "Al"'}])
    days.SettleInstrument(instrument_id="BTC", price="101")
    rows = filled(cli("export records -"))

    def first(**cells):
        return next(row for row in rows if cells.items() <= row.items())

    assert first(kind="round_reversal")["reversed_round_id"] == "day-2"
    assert first(kind="charge_reversal", account_id="alice")["balance_change"] == "2.00"
    assert first(reason="TRANSFER", account_id="alice")["memo"] == '\'=Sorry, "Al"'
    assert first(reason="SETTLEMENT", account_id="bo")["realized_pnl"] == "-10.00"
    cli("export state out")
    (instrument,) = table(Path("out/instruments.csv").read_text())
    assert instrument.keys() >= set(ledger_pb2.Instrument.DESCRIPTOR.fields_by_name)
    assert instrument["settlement_price"] == "101"


def test_a_missed_slot_appears(cli, days):
    daily = {"id": "daily", "cron": "0 1 * * *", "charges": [rate("0.001", "100")]}
    days.SetRoundSchedule(schedule=daily)
    on_day(days, 5)
    Scheduler(days.gateway.engine).tick()
    (row,) = table(cli("export records - --kind schedule_slot"))
    assert (row["slot_round_id"], row["outcome"]) == ("daily-2100-01-04T01:00Z", "MISSED")


def test_a_download_is_the_same_csv(cli, days, monkeypatch):
    days.hold("bo", -3)
    days.round(rate("0.01", "100"), round_id="both")
    expected = cli("export records - --round both")
    monkeypatch.setattr(record_tables, "_ROWS_PER_TABLE", 1)
    with Client(days.gateway.target) as client:
        chunks = list(csv_chunks(client, round_id="both"))
        with pytest.raises(InvalidArgument):
            next(csv_chunks(client, round_id=" "))
    assert (len(chunks), b"".join(chunks).decode()) == (len(table(expected)), expected)


def test_each_row_knows_its_write_from_redis_and_from_the_archive(days, tmp_path):
    days.deposit("alice", "1", request_id="last")
    days.ArchiveRecords(before_time=datetime(2100, 1, 4, tzinfo=UTC))
    with Client(days.gateway.target) as client:
        rows = History(client, tmp_path / "archive").rows(Selection(account_id="alice"))
        assert [row["write_id"] for row in rows][2:] == ["day-2", "day-3", "day-4", "last"]


def test_every_kind_of_record_reads_the_same_by_every_path(redis_url, tmp_path, monkeypatch):
    twins = Twins(redis_url)
    walk(twins, seed=1, steps=200)
    with open_venue(**twins.settings, archive_dir=tmp_path) as venue:
        cli, head = Cli(venue.gateway.target), venue.GetStateOfWorld().sequence
        commands = [
            f"export records - {only}" for only in ("", "--account venue", "--instrument B")
        ]
        before = [cli(command) for command in commands]
        assert len({row["kind"] for row in table(before[0])}) >= 16
        assert filled(before[0]) == list(map(flattened, venue.records()))
        monkeypatch.setattr(record_tables, "_LARGE_ROWS", 1)
        for small_batches in (2, head):
            monkeypatch.setattr(record_tables, "_MOST_SMALL_BATCHES", small_batches)
            assert cli(commands[0]) == before[0]
        monkeypatch.undo()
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
