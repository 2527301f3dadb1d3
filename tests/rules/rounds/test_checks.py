"""Why a round is refused. Each refusal changes nothing and leaves the ID free."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.venue import INSURANCE, cost, rate

ONE_PERCENT = rate("0.01", "100")


@pytest.fixture
def book(usd):
    usd.instrument(max_reference_deviation="0.05")
    usd.instrument("FIXED", fee_mode="FEE_MODE_COST_PER_CONTRACT")
    usd.instrument("NEW", mark="")
    usd.deposit("alice", "1000")
    usd.hold("alice", 10)
    return usd


@pytest.mark.parametrize(
    ("charges", "field"),
    [
        ([], "charges"),
        ([ONE_PERCENT, ONE_PERCENT], "charges[1].instrument_id"),
        ([{"instrument_id": "BTC"}], "charges[0].simple_rate"),
        ([rate("0.01", "0")], "charges[0].simple_rate.reference_price"),
        ([rate("0.01", "")], "charges[0].simple_rate.reference_price"),
        ([cost("1", 0, "FIXED")], "charges[0].cost_per_contract.contracts"),
    ],
)
def test_a_malformed_round_names_its_field(book, charges, field):
    with book.refusing("INVALID_ARGUMENT") as refusal:
        book.round(*charges, round_id="r")
    assert refusal.metadata["field"] == field
    assert book.round(ONE_PERCENT, round_id="r").positions == 1


@pytest.mark.parametrize(
    ("charges", "beneficiary", "code", "reason"),
    [
        ([rate("0.5", "100", "ETH")], "nobody", "NOT_FOUND", "INSTRUMENT_NOT_FOUND"),
        ([cost("1")], "nobody", "NOT_FOUND", "ACCOUNT_NOT_FOUND"),
        (
            [rate("0.5", "100"), rate("0", "1", "FIXED")],
            "",
            "INVALID_ARGUMENT",
            "FEE_MODE_MISMATCH",
        ),
        ([cost("1")], "", "INVALID_ARGUMENT", "FEE_MODE_MISMATCH"),
        ([rate("0.01", "100", "NEW")], "", "FAILED_PRECONDITION", "MARK_PRICE_NOT_SET"),
        ([rate("-0.1000001", "200")], "", "FAILED_PRECONDITION", "MAINTENANCE_FLOOR_EXCEEDED"),
        (
            [ONE_PERCENT, cost("30.01", 3, "FIXED")],
            *("", "FAILED_PRECONDITION", "MAINTENANCE_FLOOR_EXCEEDED"),
        ),
        ([rate("-0.01", "105.01")], "", "FAILED_PRECONDITION", "REFERENCE_PRICE_OFF_MARK"),
        ([rate("-0.01", "100")], "", "FAILED_PRECONDITION", "INSUFFICIENT_BENEFICIARY_MARGIN"),
    ],
)
def test_the_first_check_that_fails_gives_the_reason(book, charges, beneficiary, code, reason):
    with book.refusing(code, reason):
        book.round(*charges, round_id="r", beneficiary_account_id=beneficiary)
    assert book.round(ONE_PERCENT, round_id="r").positions == 1


@pytest.mark.parametrize(("again", "same"), [(ONE_PERCENT, "true"), (rate("9", "1", "X"), "false")])
def test_a_used_id_comes_first_and_says_whether_the_request_was_the_same(book, again, same):
    first = book.round(ONE_PERCENT, round_id="r")
    with book.refusing("ALREADY_EXISTS", "DUPLICATE_ROUND_ID") as refusal:
        book.round(again, round_id="r")
    assert refusal.metadata["same_request"] == same
    assert book.GetRound(round_id="r").round == first


def test_a_charge_exactly_at_a_limit_passes(book):
    assert book.round(rate("0.1", "100"), cost("30", 3, "FIXED")).assets[0].fees == "100.00"
    assert book.round(rate("0.01", "105")).assets[0].fees == "10.50"


@pytest.mark.parametrize(("mark", "needed"), [("100", "20"), ("150", "25"), ("96", "23.60")])
def test_the_beneficiary_pays_rebates_from_free_collateral_alone(book, mark, needed):
    """Profit does not count, a loss does, and so do none of the round's own fees."""
    book.instrument("ETH")
    book.hold("house", 1, instrument="ETH")
    book.mark(mark, "ETH")
    book.hold("alice", 10, instrument="FIXED")
    book.deposit("house", needed)
    book.deposit("house", "-0.01")
    charges = rate("-0.01", "100"), cost("5", 1, "FIXED")
    with book.refusing("FAILED_PRECONDITION", "INSUFFICIENT_BENEFICIARY_MARGIN") as refusal:
        book.round(*charges, beneficiary_account_id="house")
    assert (refusal.metadata["required"], refusal.metadata["available"]) == ("10.00", "9.99")
    book.deposit("house", "0.01")
    assert book.round(*charges, beneficiary_account_id="house").assets[0].rebates == "10.00"


def test_the_largest_size_at_the_highest_price_is_exact_or_refused(usd):
    top = str(10**18)
    usd.instrument(mark=top)
    with usd.refusing("INVALID_ARGUMENT") as refusal:
        usd.hold("whale", 2**63 - 1, top)
    assert refusal.metadata["field"] == "positions[0].size"
    usd.hold("whale", 10**18 - 1, top)
    usd.deposit("whale", str(10**35))
    assert usd.round(rate("0.01", top)).assets[0].fees == f"{(10**18 - 1) * 10**16}.00"
    usd.assert_books_balance()


def test_a_round_sees_all_of_a_batch_of_fills_or_marks_or_none_of_it(usd):
    for instrument in ("A", "B"):
        usd.instrument(instrument)
    for account in ("alice", "bob"):
        usd.deposit(account, "1000000")
    at_mark = [
        {"instrument_id": each, "simple_rate": {"rate": "0.01", "use_mark_price": True}}
        for each in "AB"
    ]

    def feed():
        for step in range(60):
            price = str(100 + step)
            usd.SetMarkPrices(prices=[{"instrument_id": each, "price": price} for each in "AB"])
            fill = {"buyer_account_id": "alice", "seller_account_id": "bob", "size": 1}
            fills = [{"trade_id": f"{each}{step}", "instrument_id": each} for each in "AB"]
            usd.RecordTrades(trades=[fill | each | {"price": price} for each in fills])

    with ThreadPoolExecutor(1) as pool:
        feeding, seen = pool.submit(feed), set()
        while not feeding.done():
            a, b = usd.round(*at_mark).instruments
            assert (a.fees, a.charge.simple_rate) == (b.fees, b.charge.simple_rate)
            seen.add(a.fees)
        feeding.result()
    assert len(seen) > 2
    assert usd.balance(INSURANCE) != "0.00"
    usd.assert_books_balance()
