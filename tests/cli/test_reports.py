"""`posfee report`, and the reads beside it."""

import csv
import io
import json
from datetime import timedelta

import pytest

from tests.reports.books import day, load_days, on
from tests.support.books import CHARGE, load_crowd
from tests.support.cli import Cli, words
from tests.support.venue import new_id, open_venue


@pytest.fixture(scope="module")
def days(redis_url):
    """Shared, so a test must not write to it."""
    with open_venue(redis_url=redis_url, ledger=new_id()) as venue:
        yield Cli(load_days(venue).gateway.target)


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_revenue_is_a_table_with_totals(days):
    assert words(days("report revenue --by month --split scheme")) == words(
        """month   asset scheme       fees rebates insurance paid reversals net
           2100-01 USD   funding       2.00 1.00   0.00            0.00    1.00
           2100-01 USD   position-fee 31.00 1.00   4.00            0.00   26.00
           2100-01 USD   trade-fee     3.00 1.00   0.00            0.00    2.00
           2100-02 USD   position-fee  0.00 0.00   0.00          -26.70  -26.70
           total   USD   -            36.00 3.00   4.00          -26.70    2.30"""
    )


def test_revenue_as_csv_and_json_has_every_page(days, monkeypatch):
    monkeypatch.setattr("posfee_gateway.cli.reports.revenue._PAGE_ROWS", 2)
    rows, report = table(days("report revenue --csv")), days.json("report revenue")
    assert [row["net"] for row in rows] == [row["net"] for row in report["rows"]]
    assert (len(rows), report["totals"][0]["net"], report["next_page_token"]) == (7, "2.30", "")
    assert days("report revenue --csv --since 2100-02 --instrument ETH").splitlines() == [
        "day,asset_id,instrument_id,scheme,fees,rebates,insurance_paid,reversals,net",
        "2100-02-01,USD,ETH,POSITION_FEE,0.00,0.00,0.00,-1.00,-1.00",
    ]
    only = table(days("report revenue --csv --split none --scheme trade-fee --until 2100-01-30"))
    assert [list(row.values())[:3] for row in only] == [["2100-01-29", "USD", "3.00"]]


def test_revenue_says_what_is_wrong_or_that_there_is_none(days):
    assert "is not a day" in days.failing("report revenue --since 2100-01-30T08:00", 2)
    assert "--until" in days.failing("report revenue --since 2100-02 --until 2100-01", 2)
    assert "there is no asset 'EUR'" in days.failing("report revenue --asset EUR")
    assert days.run("report revenue --until 2000-01").stderr == "No revenue matches.\n"


def test_the_risk_list_has_each_assets_worst_first(cli, usd, monkeypatch):
    monkeypatch.setattr("posfee_gateway.cli.reports.risk._PAGE_ROWS", 2)
    assert cli.run("report risk").stderr == "No account needs margin.\n"
    usd.asset("EUR")
    usd.instrument()
    usd.deposit("flat", "1")
    for name, balance in (("ann", "30"), ("=bob", "9.99"), ("cy", "10")):
        usd.deposit(name, balance)
        usd.hold(name, 1)
    assert words(cli("report risk")) == words(
        """USD: 1 of 3 accounts below maintenance margin
           account equity maint. margin cover balance unrealized pnl positions
           =bob     9.99  10.00         0.99   9.99   0.00           1
           cy      10.00  10.00         1.00  10.00   0.00           1
           ann     30.00  10.00         3.00  30.00   0.00           1"""
    )
    assert "raise --limit" in cli.run("report risk --limit 2").stderr
    eur, dollars = cli.json("report risk --limit 2")["assets"]
    assert (eur["accounts"], dollars["more"], dollars["accounts"][1]["cover"]) == ([], True, "1.00")
    assert cli("report risk --asset USD --below-maintenance --csv").splitlines()[1:] == [
        "USD,'=bob,9.99,10.00,0.99,9.99,0.00,1"
    ]


def test_a_statement_explains_the_newest_lines_and_says_that_there_are_more(days):
    result = days.run("report statement ann --limit 1")
    head, text, details = result.stdout.splitlines()
    assert head == "2100-02-01T00:00:00Z  +5.00 USD  balance 1000.90"
    assert text == "    Transfer: received 5.00 from house."
    assert details.endswith(" request=sorry memo='Goodwill, ticket 812'")
    assert "older lines" in result.stderr
    result = days.run("report statement ann --since 2100-01-30 --until 2100-01-31 --json")
    assert (json.loads(result.stdout)["rate"], result.stderr) == ("0.01", "")
    assert "there is no account 'nobody'" in days.failing("report statement nobody")


def test_records_take_a_period(days):
    command = "records --json --account ann --since 2100-01-30 --until 2100-02-01"
    assert [json.loads(line)["round_id"] for line in days(command).splitlines()] == [
        "fee",
        "funding",
    ]
    assert days.json(f"{command} --kind funding")["balance_change"] == "-1.00"
    assert "--until" in days.failing("records --since 2100-01-30 --until 2100-01-30", 2)


@pytest.mark.parametrize("form", ["", "--json"])
@pytest.mark.parametrize("noun", ["round", "account", "instrument"])
def test_records_say_that_there_is_no_such_thing(days, noun, form):
    result = days.run(f"records --{noun} typo {form}")
    assert (result.exit_code, result.stdout) == (0, "")
    assert result.stderr == f"There is no {noun} 'typo'.\n"


def test_records_of_a_known_round_may_match_nothing(days):
    assert days.run("records --round rebate --account ann").stderr == "No records match.\n"


def test_the_state_shows_a_marks_time_its_longest_age_and_a_settlement(cli, usd):
    on(usd, day(1))
    usd.instrument(max_mark_age=timedelta(minutes=5))
    usd.instrument("ETH")
    usd.SettleInstrument(instrument_id="ETH", price="110")
    shown = words(cli("state"))
    assert ["BTC", "2100-01-01T00:00:00Z", "300s"] in shown
    assert ["ETH", "2100-01-01T00:00:00Z", "110"] in shown


def test_an_account_shows_what_schemes_hold_for_it(cli, usd):
    usd.instrument()
    for name in ("ann", "venue"):
        usd.deposit(name, "100")
    schedule = {"venue_account_id": "venue", "fee_rate": "0.01"}
    schedule |= {"max_entitlement": "0.5", "insurance_entitlement": "0.5"}
    usd.SetMinoritySchedule(instrument_id="BTC", schedule=schedule)
    usd.PlaceOrder(instrument_id="BTC", order_id="o", account_id="ann", notional="700")
    assert words(cli("account ann"))[-1] == ["USD", "7.00", "100.00", "0.00", "93.00"]


@pytest.mark.parametrize(
    "line", ["report statement a0", "records", "round list", "export records -"]
)
def test_a_month_stands_for_its_first_day_in_every_command(cli, venue, line):
    load_crowd(venue).round(CHARGE)
    assert cli(f"{line} --since 2000-02") == cli(line)
    assert cli(f"{line} --until 2000-02") == cli(f"{line} --until 2000-02-01") != cli(line)
    assert "'2000-13' is not a time" in cli.failing(f"{line} --since 2000-13", 2)


def test_the_risk_list_warns_of_positions_that_have_no_mark(cli, usd):
    usd.asset("EUR")
    for name in ("BTC", "UNHELD"):
        usd.instrument(name, mark="")
    usd.hold("alice", 1)
    warning = "warning: BTC has no mark, so this counts no profit or loss on it\n"
    assert cli.run("report risk").stderr == cli.run("report risk --json").stderr == warning
    assert "warning" not in cli.run("report risk --asset EUR").stderr
    usd.mark("100")
    assert cli.run("report risk").stderr == ""
