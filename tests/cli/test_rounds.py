"""`posfee round`."""

import pytest

from tests.support.books import load_crowd, rounds_paid
from tests.support.cli import words

RUN = "round run BTC --rate 1% --price 100 --id r"


@pytest.fixture
def book(venue):
    return load_crowd(venue)


@pytest.mark.parametrize(
    "terms",
    [
        *(f"BTC --rate {rate} --price 100" for rate in ("0.0001", "0.01%", "1bp", "1E-04")),
        *("BTC=1bp@100", "BTC=1bp --at-mark", "--all --rate 1bp --at-mark"),
    ],
)
def test_each_way_of_giving_a_rate_charges_the_same(cli, book, terms):
    (total,) = cli.json(f"round run {terms} --id r --yes")["round"]["instruments"]
    assert (total["charge"]["simple_rate"]["rate"], total["fees"]) == ("0.0001", "1.00")


@pytest.mark.parametrize(("answer", "paid"), [("y\n", 1), ("n\n", 0), ("\n", 0), ("", 0)])
def test_it_shows_the_preview_and_moves_money_only_on_a_yes(cli, book, answer, paid):
    result = cli.run(RUN, input=answer)
    assert ["status", "preview"] in words(result.stdout)
    assert ["fees", "100.00"] in words(result.stdout)
    assert (result.exit_code, rounds_paid(book)) == (1 - paid, paid)


def test_a_dry_run_needs_no_id_and_changes_nothing(cli, book):
    assert cli.json("round run BTC=1%@100 --dry-run")["round"]["validate_only"]
    assert rounds_paid(book) == 0


def test_a_repeat_fails_unless_it_is_allowed_and_the_same(cli, book):
    cli(f"{RUN} --yes")
    assert "DUPLICATE_ROUND_ID" in cli.failing(f"{RUN} --yes")
    assert "DUPLICATE_ROUND_ID" in cli.failing(f"{RUN} --yes --exist-ok --funding")
    assert cli.json(f"{RUN} --yes --exist-ok") == cli.json("round show r")
    assert rounds_paid(book) == 1


def test_a_slot_names_the_round(cli, book):
    for time in ("08:00Z", "15:59:59Z", "18:00+02:00"):
        cli(f"round run BTC=1%@100 --slot 8h --slot-time 2026-01-05T{time} --exist-ok --yes")
    listed = [line[0] for line in words(cli("round list"))[1:]]
    assert listed == ["fee-2026-01-05T16:00Z", "fee-2026-01-05T08:00Z"]


@pytest.mark.parametrize(
    ("terms", "status", "cause"),
    [
        ("BTC --rate 1bp --at-mark", 2, "give --id or --slot"),
        ("BTC --rate 1bp --id r", 2, "has no price"),
        ("BTC --rate 1,5% --at-mark --id r", 2, "is not a rate such as"),
        ("BTC=1bp@100 --rate 2bp --id r", 2, "drop --rate"),
        ("BTC=1bp@100 --slot 7h", 2, "does not divide a day"),
        ("BTC=11%@100 --id r", 1, "MAINTENANCE_FLOOR_EXCEEDED"),
        ("ETH=1%@100 --id r", 1, "INSTRUMENT_NOT_FOUND"),
        ("--file none.csv --id r", 1, "No such file"),
    ],
)
def test_an_error_is_one_line(cli, book, terms, status, cause):
    (line,) = cli.failing(f"round run {terms} --yes", status).splitlines()
    assert line.startswith("error: ")
    assert cause in line
    assert rounds_paid(book) == 0
