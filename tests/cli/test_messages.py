"""What the command line says when a person slips, and how it looks on a narrow terminal."""

import os
import pty
import signal
import sys

import pytest

from tests.support.cli import Cli
from tests.support.processes import lasting_port
from tests.support.rig import POSFEE, run

# Runs the entry point, and presses Ctrl-C just as it starts to import a module.
INTERRUPT_AT = """
import os, signal, sys
from posfee_gateway.cli.main import main

signal.signal(signal.SIGINT, signal.default_int_handler)
module = sys.argv.pop(1)
sys.addaudithook(
    lambda event, about: event == "import" and about[0] == module and os.kill(os.getpid(), {signal})
)
main()
"""


@pytest.mark.parametrize("module", ["typer", "grpc._cython", "posfee_gateway.cli.session"])
def test_ctrl_c_while_it_loads_exits_130_in_silence(module):
    script = INTERRUPT_AT.format(signal=int(signal.SIGINT))
    done = run(
        sys.executable, "-c", script, module, "state", f"--target=127.0.0.1:{lasting_port()}"
    )
    assert (done.returncode, done.stderr) == (130, "")


@pytest.fixture
def market(cli, usd):
    cli("instrument create BTC --asset USD --initial-margin 2% --maintenance-margin 1% --mark 100")
    return cli


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("trade-fees set BTC --maker 1", "--maker is 100% of each fill's value"),
        ("trade-fees set BTC --maker 1bp --buyback 1.01%", "--buyback is 1.01% of"),
        ("liquidity set BTC --fee-method constant --constant-fee 0.5", "--constant-fee is 50% of"),
        ("trade-fees set BTC --maker 1% --treasury 1%", None),
    ],
)
def test_a_fee_over_one_percent_is_set_with_a_warning(market, line, warning):
    result = market.run(line)
    assert (result.exit_code, result.stdout[:4]) == (0, "Set ")
    assert result.stderr.startswith(f"warning: {warning}") if warning else not result.stderr


def test_the_501st_asset_is_refused_with_the_ledgers_limit(cli, venue):
    for number in range(500):
        venue.asset(f"A{number}", 2)
    assert "a ledger holds at most 500 assets" in cli.failing("asset create MORE --decimals 2")


def test_a_deposit_and_a_withdrawal_keep_their_memos(cli, usd):
    cli("deposit alice 5 USD --memo 'Wire 4471'")
    cli("withdraw alice 2 USD --memo 'Payout 812'")
    memos = [each.balance_adjustment.memo for each in usd.records("balance_adjustment")]
    assert memos == ["Wire 4471", "Payout 812"]
    assert "memo='Payout 812'" in cli("records --account alice")


def test_a_bad_connection_setting_is_named_by_its_flag():
    assert Cli().failing("state --tls-ca missing.pem").startswith("error: --tls-ca: cannot read")


def on_a_terminal(target, *arguments):
    reader, terminal = pty.openpty()
    assert (
        run(POSFEE, *arguments, stdout=terminal, POSFEE_TARGET=target, COLUMNS=80).returncode == 0
    )
    shown = os.read(reader, 1 << 16).decode()
    os.close(reader), os.close(terminal)
    return shown.replace("\x1b[1m", "").replace("\x1b[0m", "").splitlines()


@pytest.mark.parametrize("round_id", ["fee-2026-01-05T08:00Z", "r" * 78])
def test_ids_and_amounts_stay_whole_in_80_columns(market, venue, round_id):
    market("deposit alice 99000000000000000000 USD")
    market("position set alice BTC --size 123456789012345678 --entry-price 100")
    market(f"round run BTC --rate 0.5% --at-mark --yes --id {round_id}")
    lines = on_a_terminal(venue.gateway.target, "round", "list")
    assert max(map(len, lines)) <= 80
    assert {round_id, "61728394506172839.00"} <= {word for line in lines for word in line.split()}


def test_a_deposit_says_when_it_opens_an_account(cli, usd):
    assert cli.run("deposit alcie 5 USD --dry-run").stderr == "alcie would be a new account.\n"
    assert cli.run("deposit alcie 5 USD").stderr == "alcie is a new account.\n"
    assert cli.run("deposit alcie 5 USD").stderr == ""


def test_a_withdrawal_tells_a_mistyped_account_from_a_poor_one(cli, usd):
    usd.deposit("alice", "1")
    assert "there is no account 'alcie'" in cli.failing("withdraw alcie 5 USD")
    assert "'alice' needs 5.00 USD" in cli.failing("withdraw alice 5 USD")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("mark set BTC 100", "is not of the form INSTRUMENT=PRICE"),
        ("import balances - --column account_id=uid", "as in uid=account_id"),
        ("import balances - --column amount=ammount", "'ammount' is not one of"),
    ],
)
def test_a_pair_typed_wrongly_is_shown_the_right_way(cli, line, advice):
    assert advice in cli.failing(line, 2)
