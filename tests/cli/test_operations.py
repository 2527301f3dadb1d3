"""`posfee schedule`, `posfee instrument settle` and `posfee transfer`."""

import pytest

from tests.support.books import load_crowd
from tests.support.cli import words

SET = "schedule set nightly --cron '0 17 29 2 *' --time-zone America/New_York"


@pytest.fixture
def book(venue):
    return load_crowd(venue)


def test_a_schedule_is_previewed_set_paused_resumed_and_deleted(cli, book):
    def stored():
        return cli.json("schedule list")["schedules"]

    command = f"{SET} --all --rate 1% --at-mark --max-liquidations 0 --grace 10m"
    declined = cli.run(command, input="n\n")
    assert ["fees", "100.00"] in words(declined.stdout)
    assert declined.stdout.count("-02-29 17:00 EST") == 5
    assert (declined.exit_code, stored()) == (1, [])

    assert "-02-29T22:00:00Z (record" in cli(command, input="y\n")
    (running,) = stored()
    assert running["next_slot_time"].endswith("-02-29T22:00:00Z")
    assert (running["grace"], running["max_liquidated_accounts"]) == ("600s", "0")
    shown = cli("schedule show nightly")
    assert "all instruments: 1% at the mark" in shown
    assert ["grace", "10m"] in words(shown)
    cli("schedule pause nightly")
    assert "paused" in words(cli("schedule list"))[1]
    cli("schedule resume nightly --yes")
    assert stored() == [running]
    cli("schedule delete nightly")
    assert "SCHEDULE_NOT_FOUND" in cli.failing("schedule pause nightly")


def test_a_schedule_whose_slot_would_be_refused_gets_a_warning_even_with_yes(cli, book):
    book.instrument("FIXED", fee_mode="FEE_MODE_COST_PER_CONTRACT")
    for_all = f"{SET} --all --rate 1% --at-mark --yes"
    assert "a slot would be refused now: FIXED is charged by" in cli.run(for_all).stderr
    mended = cli.run(f"{for_all} FIXED=1/10")
    assert (mended.exit_code, mended.stderr) == (0, "")


def test_a_settlement_warns_of_a_far_price_and_asks(cli, book):
    settle = "instrument settle BTC --price 120 --request-id s"
    assert "name a --counterparty to take the other side" in cli.failing(settle)
    book.hold("short", -100)
    declined = cli.run(settle, input="n\n")
    assert ["gains", "2000.00", "USD"] in words(declined.stdout)
    assert ["Below", "zero:", "short"] in words(declined.stdout)
    assert "the final price 120 is more than 10% above the mark" in declined.stderr
    assert (declined.exit_code, book.balance("a0")) == (1, "100.00")
    assert "Settled BTC" in cli(settle, input="y\n")
    assert "Nothing changed" in cli(settle)
    assert book.balance("a0") == "120.00"


def test_a_transfer_shows_both_balances_and_asks(cli, book):
    transfer = "transfer a0 a1 25 USD --memo 'Ticket 812' --request-id t"
    declined = cli.run(transfer, input="n\n")
    assert ["a0", "100.00", "75.00", "USD"] in words(declined.stdout)
    assert "Dry run" in cli(f"{transfer} --dry-run")
    assert (declined.exit_code, book.balance("a1")) == (1, "100.00")
    assert "Moved 25 USD from a0 to a1" in cli(transfer, input="y\n")
    assert "Nothing changed" in cli(transfer)
    assert book.balance("a1") == "125.00"
    assert {each.transfer.memo for each in book.records("transfer")} == {"Ticket 812"}


def test_a_settlement_warns_of_a_schedule_that_it_leaves_with_nothing(cli, usd):
    for name in ("BTC", "ETH"):
        usd.instrument(name)
    terms = "--cron '0 0 29 2 *' --rate 1bp --at-mark --yes"
    cli(f"schedule set named BTC ETH {terms}")
    cli(f"schedule set every --all {terms}")
    assert cli.run("instrument settle BTC --price 100 --yes").stderr == ""
    (warning,) = cli.run("instrument settle ETH --price 100 --yes").stderr.splitlines()
    assert "the schedule named is left with nothing to charge" in warning
