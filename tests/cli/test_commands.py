"""The other commands, and what all of them share. The manual's examples are run by test_docs."""

import json

import pytest

from posfee_gateway.cli.start.demo import Scene
from tests.support.cli import Cli, words
from tests.support.processes import lasting_port
from tests.support.rig import POSFEE, run


def test_a_book_can_be_kept_by_hand(cli, venue):
    for line in (
        "asset create USD --decimals 2",
        "instrument create BTC --asset USD --initial-margin 2% --maintenance-margin 1% --mark 90",
        "instrument update BTC --max-price 200 --initial-margin 10%",
        "mark set BTC=110",
        *["deposit alice 100 USD --request-id once"] * 2,
        "deposit bob 50 USD",
        "withdraw alice 0.5 USD",
        "withdraw alice 9 USD --dry-run",
        "position set alice BTC --size -1 --entry-price 100",
        "trade record t1 BTC --buyer bob --seller alice --size 1 --price 120",
    ):
        cli(line)
    shown = words(cli("account alice"))
    assert ["USD", "99.50", "0.00", "99.50", "22.00", "2.20"] in shown
    assert ["BTC", "-2", "110", "-220.00", "0.00"] in shown
    assert cli.json("instrument show BTC")["max_price"] == "200"
    assert cli.json("state")["open_positions"] == "2"
    assert len(cli.json("trade show t1")["records"]) == 2


def test_records_are_one_json_object_a_line(cli, usd):
    for amount in "123":
        usd.deposit("alice", amount)
    lines = cli("records --account alice --after 2 --json").splitlines()
    assert [json.loads(line)["balance_change"] for line in lines] == ["2.00", "3.00"]
    assert len(cli("records --follow --limit 2 --kind balance_adjustment").splitlines()) == 3


@pytest.mark.parametrize("line", ["state --accounts", "records", "records --json"])
def test_an_id_stays_text_on_a_terminal(cli, usd, line):
    usd.deposit("[red]a\u202eb", "1")
    assert "[red]a\\u202eb" in cli(line)


def test_a_gateway_that_is_not_there_is_one_line():
    (line,) = Cli(f"127.0.0.1:{lasting_port()}").failing("state --retry-for 0").splitlines()
    assert line.startswith("error: cannot reach a gateway at 127.0.0.1:")


def test_a_mistyped_command_gets_a_suggestion():
    assert "'state'" in Cli().failing("stat", 2)


def test_the_shell_can_complete_a_command():
    asked = {"_POSFEE_COMPLETE": "complete_bash", "COMP_WORDS": "posfee round r", "COMP_CWORD": 2}
    assert run(POSFEE, **asked).stdout.split() == ["run", "reverse"]


@pytest.mark.parametrize(
    ("scene", "line"),
    [
        ("", "total 40.00 25.00 4.00 7.00 4.00"),
        (Scene.POSITION_FEES, "bob 401.00 0.00 391.00"),
        (Scene.FUNDING, "alice 2 10.01 4989.99"),
        (Scene.TRADE_FEES, "total 57.00 51.90"),
        (Scene.MINORITY_REBATES, "rebates 27.00"),
        (Scene.LIQUIDITY, "carol 99.99 50.00% 49.99 6.24 56.23"),
    ],
)
def test_each_scene_of_the_demo_plays(scene, line):
    assert line.split() in words(Cli()(f"demo {scene}"))
