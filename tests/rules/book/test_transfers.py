"""Transfers between accounts."""

import pytest

from posfee_gateway.server.access.tokens import Role
from tests.support.rig import refusal_of
from tests.support.venue import INSURANCE


def row(payer, payee, amount, **fields):
    accounts = {"from_account_id": payer, "to_account_id": payee}
    return {**accounts, "asset_id": "USD", "amount": amount, **fields}


@pytest.fixture
def book(usd):
    """ann has 100.00, of which 10.00 is initial margin."""
    usd.instrument()
    usd.deposit("ann", "100")
    usd.deposit("bob", "0")
    usd.hold("ann", 1)
    return usd


def test_rows_apply_in_order_once_and_both_sides_show_the_memo(book):
    rows = [row("ann", "bob", "90", memo="Goodwill, ticket 812"), row("bob", INSURANCE, "0.01")]
    for repeated in (False, True):
        assert book.TransferBalances(request_id="t", transfers=rows).receipt.repeated == repeated
    assert list(map(book.balance, ("ann", "bob", INSURANCE))) == ["10.00", "89.99", "0.01"]
    noted = [each for each in book.records("transfer") if each.transfer.memo == rows[0]["memo"]]
    assert [(each.account_id, each.balance_change) for each in noted] == [
        ("ann", "-90.00"),
        ("bob", "90.00"),
    ]
    book.assert_books_balance()


def test_one_wrong_row_refuses_them_all_and_opens_no_account(book):
    for wrong, code, field in [
        (row("ann", "bob", "89.01"), "FAILED_PRECONDITION", "amount"),
        (row("ann", "typo", "1"), "NOT_FOUND", "to_account_id"),
        (row("typo", "ann", "1"), "NOT_FOUND", "from_account_id"),
        (row("ann", "ann", "1"), "INVALID_ARGUMENT", "to_account_id"),
        (row("ann", "system:escrow:x", "1"), "INVALID_ARGUMENT", "to_account_id"),
        (row("ann", "bob", "0"), "INVALID_ARGUMENT", "amount"),
        (row("ann", "bob", "-1"), "INVALID_ARGUMENT", "amount"),
        (row("ann", "bob", "0.001"), "INVALID_ARGUMENT", "amount"),
        (row("ann", "bob", "1", memo="x" * 501), "INVALID_ARGUMENT", "memo"),
    ]:
        with book.refusing(code) as refusal:
            book.TransferBalances(transfers=[row("ann", "bob", "1"), wrong])
        assert refusal.metadata["field"] == f"transfers[1].{field}"


def test_only_an_admin_takes_money_from_the_ledgers_own_accounts(secured):
    admin, feeder = secured.client(Role.ADMIN), secured.client(Role.FEEDER)
    admin.asset()
    feeder.deposit("ann", "100")
    feeder.TransferBalances(transfers=[row("ann", INSURANCE, "30")])
    refund = [row(INSURANCE, "ann", "10")]
    refusal = refusal_of(feeder.TransferBalances, transfers=refund)
    assert (refusal.code, refusal.reason) == ("PERMISSION_DENIED", "ADMIN_REQUIRED")
    admin.TransferBalances(transfers=refund)
    assert admin.balance("ann") == "80.00"
