"""A few days of a small venue, and what any ledger's reports must agree on."""

import csv
import io
from collections import Counter
from datetime import UTC, datetime

from google.protobuf.json_format import MessageToDict

from tests.support.cli import Cli
from tests.support.venue import INSURANCE, cost, rate, units

# The transfers that are revenue, as docs/reports.md lists them.
REVENUE_REASONS = {
    *("POSITION_FEES", "POSITION_REBATES", "BALANCE_RESETS", "FUNDING_IMBALANCE", "FUNDING_DUST"),
    *("INFRASTRUCTURE_FEES", "LIQUIDITY_FEES", "TREASURY_FEES", "BUYBACK_FEES", "CYCLE_FEES"),
    *("LIQUIDITY_ALLOCATION", "LIQUIDITY_REMAINDER"),
}
PENALTIES = {"SLA_PENALTIES", "BOND_PENALTY"}
EVERY_SPLIT = [f"REVENUE_SPLIT_{each}" for each in ("INSTRUMENT", "SCHEME", "ACCOUNT")]


def day(number, month=1):
    return datetime(2100, month, number, tzinfo=UTC)


def on(venue, time):
    venue.gateway.engine.clock = lambda: time


def load_days(venue):
    """January 29 to February 1, with a liquidation, a correction, a transfer and a settlement."""
    on(venue, day(29))
    venue.asset()
    venue.instrument("BTC")
    venue.instrument("ETH", fee_mode="FEE_MODE_COST_PER_CONTRACT")
    venue.SetTradeFeeSchedule(instrument_id="BTC", schedule={"maker": "0.001", "treasury": "0.002"})
    for account, amount in (("ann", "1000"), ("bob", "1000"), ("cy", "6"), ("house", "1000")):
        venue.deposit(account, amount, request_id=f"fund-{account}")
    venue.trade("ann", "bob", 10, "100", trade_id="t-1", aggressor="AGGRESSOR_BUYER")
    venue.hold("cy", 10)
    venue.hold("bob", 4, instrument="ETH")

    on(venue, day(30))
    venue.round(
        rate("0.01", "100"), cost("0.5", 2, "ETH"), round_id="fee", beneficiary_account_id="house"
    )

    on(venue, day(31))
    venue.funding(rate("0.001", "100"), round_id="funding", counterparty_account_id="house")
    venue.round(cost("-0.25", 1, "ETH"), round_id="rebate", beneficiary_account_id="house")

    on(venue, day(1, month=2))
    venue.ReverseRound(round_id="fee", reversal_id="undo", charges=[rate("0.0001", "100")])
    sweep = {"from_account_id": "house", "to_account_id": "ann", "asset_id": "USD", "amount": "5"}
    venue.TransferBalances(transfers=[sweep | {"memo": "Goodwill, ticket 812"}], request_id="sorry")
    venue.SettleInstrument(instrument_id="ETH", price="110", counterparty_account_id="house")
    return venue


def all_pages(method, field, **request):
    found, token = [], ""
    while True:
        page = method(**request, page_token=token)
        found += getattr(page, field)
        if not (token := page.next_page_token):
            return found


def statement(venue, account, **request):
    return all_pages(venue.GetStatement, "lines", account_id=account, **request)


def revenue(venue, **request):
    return all_pages(venue.GetRevenue, "rows", **{"split_by": EVERY_SPLIT} | request)


def statements(venue):
    accounts = all_pages(venue.ListAccounts, "accounts", page_size=1_000)
    return {each.id: statement(venue, each.id, page_size=1_000) for each in accounts}


def assert_revenue_reconciles(rows, statements):
    """For each day, asset and receiving account."""
    reported, stated = Counter(), Counter()
    for row in rows:
        reported[row.start_time.ToDatetime().date(), row.asset_id, row.account_id] += units(row.net)
        parts = map(units, (row.fees, row.rebates, row.insurance_paid, row.reversals))
        fees, rebates, insurance_paid, reversals = parts
        assert units(row.net) == fees - rebates - insurance_paid + reversals
    for account, lines in statements.items():
        reasons = REVENUE_REASONS | PENALTIES if account == INSURANCE else REVENUE_REASONS
        for line in () if account.startswith("system:escrow:") else lines:
            if line.kind == "transfer" and line.reason.removesuffix("_REVERSED") in reasons:
                key = line.time.ToDatetime().date(), line.asset_id, account
                stated[key] += units(line.balance_change)
    assert any(stated.values())
    assert reported == stated


def assert_balances_run_from_zero(lines):
    balances = Counter()
    for line in reversed(lines):
        balances[line.asset_id] += units(line.balance_change)
        assert units(line.balance) == balances[line.asset_id]


def assert_exported_alike(venue, account, lines, archive_dir):
    """An export has the same lines as the gateway gives, oldest first."""
    text = Cli(venue.gateway.target)(f"export statement {account} - --archive-dir {archive_dir}")
    rows = [row for row in csv.DictReader(io.StringIO(text)) if row["sequence"]]
    for row, line in zip(rows, reversed(lines), strict=True):
        expected = MessageToDict(line, preserving_proto_field_name=True)
        for each in (row, expected):
            each["time"] = datetime.fromisoformat(each["time"])
        assert {name: cell for name, cell in row.items() if cell} == expected
