"""`posfee round`, and the guards around it."""

from datetime import UTC, datetime, timedelta

import pytest

from posfee_gateway.cli import output
from posfee_gateway.cli.rounds import asking
from tests.support.books import CHARGE, load_crowd, rounds_paid
from tests.support.cli import words
from tests.support.venue import rate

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
        ("BTC=1bp@100 --slot 1h --slot-time 2099-01-01", 2, "is in the future"),
        ("BTC=1bp@100 --id r --funding", 1, "name a --counterparty to take the other side"),
        ("BTC=1bp@100 --id r --beneficiary typo", 1, "error: --beneficiary: there is no account"),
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


def test_a_preview_names_who_would_be_liquidated_and_the_cap_refuses(cli, book):
    for account in ("zoe", "yan"):
        book.hold(account, 1)
    assert ["Liquidated:", "zoe,", "yan"] in words(cli(f"{RUN} --dry-run"))
    assert "TOO_MANY_LIQUIDATIONS" in cli.failing(f"{RUN} --yes --max-liquidations 1")
    book.hold("short", -102)
    assert "TOO_MANY_LIQUIDATIONS" in cli.failing(f"{RUN} --yes --funding --max-liquidations 1")
    book.hold("short", 0)
    assert cli.json(f"{RUN} --yes --max-liquidations 2")["round"]["liquidated_accounts"] == "2"


def test_a_yes_agrees_to_no_more_liquidations_than_the_preview_showed(cli, book, monkeypatch):
    monkeypatch.setattr(asking, "confirm", lambda *_, **__: book.hold("latecomer", 1))
    assert "TOO_MANY_LIQUIDATIONS" in cli.failing(RUN)
    assert book.position("latecomer").size == 1


@pytest.mark.parametrize(("price", "side"), [("110", ""), ("110.01", "above"), ("89.99", "below")])
def test_a_price_far_from_the_mark_gets_a_warning(cli, book, price, side):
    result = cli.run(f"round run BTC=1%@{price} --id r --yes")
    warning = f"warning: the reference price {price} is more than 10% {side} the mark of BTC, 100\n"
    assert (result.exit_code, result.stderr) == (0, warning if side else "")


def test_a_late_mark_is_skipped_and_an_old_one_stops_a_round(cli, book):
    def ago(minutes):
        return f"{datetime.now(UTC) - timedelta(minutes=minutes):%Y-%m-%dT%H:%M:%SZ}"

    margins = "--initial-margin 2% --maintenance-margin 1%"
    cli(f"instrument create ETH --asset USD {margins} --max-mark-age 5m")
    cli(f"mark set ETH=100 --time {ago(10)}")
    late = cli.run(f"mark set ETH=90 --time {ago(20)}")
    assert late.stdout.startswith("Set 0 of 1 marks")
    assert "older than the stored mark" in late.stderr
    assert "in the future" in cli.failing(f"mark set ETH=90 --time {ago(-10)}")
    run = "round run ETH=1bp --at-mark --dry-run"
    assert "MARK_PRICE_STALE" in cli.failing(run)
    cli("instrument update ETH --max-mark-age 1h")
    assert "0.01% at 100" in cli(run)
    cli("instrument update ETH --max-mark-age 1m")
    assert "MARK_PRICE_STALE" in cli.failing(run)
    cli("instrument update ETH --clear max-mark-age")
    assert "0.01% at 100" in cli(run)


def test_a_slot_on_all_instruments_outlives_a_listing_and_a_delisting(cli, book):
    book.instrument("NEW", mark="")
    book.instrument("OLD")
    run = "round run --all --at-mark --slot 1h --slot-time 2026-01-05T08:30Z --exist-ok --yes"
    first = cli.run(f"{run} --rate 1%")
    assert first.exit_code == 0
    assert "charges today's holders at today's marks" in first.stderr
    assert "left out for having no mark and no position: NEW" in first.stderr
    book.mark("100", "NEW")
    book.SettleInstrument(instrument_id="OLD", price="100")
    again = cli.run(f"{run} --rate 1%")
    assert (again.exit_code, "has run already" in again.stderr) == (0, True)
    assert "DUPLICATE_ROUND_ID" in cli.failing(f"{run} --rate 2%")
    assert rounds_paid(book) == 1
    charged = cli.json("round run --all --rate 1% --at-mark --dry-run")["round"]["instruments"]
    assert [each["instrument_id"] for each in charged] == ["BTC", "NEW"]


def test_a_reversal_asks_and_can_be_run_again(cli, book):
    cli(f"{RUN} --yes")
    declined = cli.run("round reverse r", input="n\n")
    assert ["charges", "given", "back", "100.00"] in words(declined.stdout)
    assert (declined.exit_code, rounds_paid(book)) == (1, 1)
    assert "Round undo-r ran as previewed" in cli("round reverse r", input="y\n")
    assert "DUPLICATE_ROUND_ID" in cli.failing("round reverse r --yes")
    assert cli.json("round reverse r --yes --exist-ok") == cli.json("round show undo-r")
    assert "DUPLICATE_ROUND_ID" in cli.failing("round reverse r --rate 2% --yes --exist-ok")
    assert "'r' has been reversed by 'undo-r'" in cli.failing("round reverse r --rate 2% --yes")
    assert ["reversed", "by", "undo-r"] in words(cli("round show r"))
    assert rounds_paid(book) == 0


@pytest.mark.parametrize(
    ("terms", "balance"),
    [("--rate 0.01%", "99.99"), ("--price 50", "99.50"), ("BTC=2%@100", "98.00")],
)
def test_a_correction_keeps_the_terms_that_it_leaves_out(cli, book, terms, balance):
    cli("round run BTC=1% --at-mark --id r --yes")
    book.mark("105")
    cli(f"round reverse r {terms} --yes")
    assert book.balance("a0") == balance


def test_the_list_takes_a_period(cli, book):
    for day in (1, 2, 3):
        book.gateway.engine.clock = lambda day=day: datetime(2100, 1, day, tzinfo=UTC)
        book.round(CHARGE, round_id=f"r{day}")
    for period, listed in [
        ("--since 2100-01-02", ["r3", "r2"]),
        ("--until 2100-01-02", ["r1"]),
        ("--since 2100-01-02 --until 2100-01-03", ["r2"]),
    ]:
        assert [line[0] for line in words(cli(f"round list {period}"))[1:]] == listed
    assert "later than --since" in cli.failing(
        "round list --since 2100-01-02 --until 2100-01-01", 2
    )


def test_the_list_keeps_ids_and_amounts_whole_in_80_columns(cli, usd, monkeypatch):
    usd.asset("ETH", 18)
    usd.instrument(asset="ETH")
    usd.deposit("ann", "1e9", "ETH")
    usd.hold("ann", 123_456_789)
    round_id = "overnight-equities-2026-01-05T08:00Z"
    fees = usd.round(rate("0.0123", "100"), round_id=round_id).assets[0].fees
    usd.ReverseRound(round_id=round_id, reversal_id=f"undo-{round_id}")
    monkeypatch.setattr(output, "_width", lambda _: 80)
    shown = cli("round list")
    assert max(map(len, shown.splitlines())) <= 80
    assert {round_id, f"undo-{round_id}", fees} <= set(shown.split())
