"""Where a fee comes from."""

from posfee.v1.records_pb2 import (
    EXECUTION_REASON_LIQUIDATION,
    EXECUTION_REASON_PAYMENT_BY_UNREALIZED_PNL,
)
from tests.support.venue import INSURANCE, cost, rate

PER_CONTRACT = "FEE_MODE_COST_PER_CONTRACT"


def sources(fee):
    return fee.from_balance, fee.from_unrealized_pnl, fee.from_other_instruments, fee.shortfall


def test_profit_pays_what_the_balance_cannot_by_worsening_the_entry_price(usd):
    usd.instrument(mark="50000", margin="0.005", inverse_step_size=1_000_000)
    usd.deposit("alice", "6")
    usd.hold("alice", 2_000_000, "49800")

    round = usd.round(rate("0.0001", "50000"))

    fee = usd.charged(round)["alice"]
    assert sources(fee) == ("6.00", "4.00", "0.00", "0.00")
    position = usd.position("alice")
    assert (position.entry_price, position.unrealized_pnl) == ("49802", "396.00")
    executions = [record.execution for record in usd.records("execution")]
    assert [(each.size, each.price) for each in executions] == [
        (-2_000_000, "49802"),
        (2_000_000, "49802"),
    ]
    assert {each.reason for each in executions} == {EXECUTION_REASON_PAYMENT_BY_UNREALIZED_PNL}
    (total,) = round.assets
    assert (fee.below_maintenance, total.accounts_below_maintenance, total.liquidated_accounts) == (
        True,
        1,
        0,
    )
    usd.assert_books_balance()


def test_a_flipped_position_draws_from_its_new_entry_price(usd):
    usd.instrument(mark="105", fee_mode=PER_CONTRACT)
    usd.deposit("bob", "1000")
    usd.hold("alice", 2, "110")
    usd.trade("bob", "alice", 4, "110")

    usd.round(cost("2"))

    assert (usd.position("alice").size, usd.position("alice").entry_price) == (-2, "108")


def test_a_price_bound_sends_the_rest_to_other_instruments_in_order_of_id(usd):
    usd.instrument("BTC", mark="120", max_price="101", fee_mode=PER_CONTRACT)
    usd.instrument("C", mark="50")
    usd.instrument("B", mark="80", min_price="98")
    usd.instrument("A", mark="90")
    usd.hold("alice", 1, "100", "BTC")
    usd.hold("alice", -1, "100", "C")
    usd.hold("alice", -1, "100", "B")
    usd.hold("alice", 1, "100", "A")

    round = usd.round(cost("10"))

    assert sources(usd.charged(round)["alice"]) == ("0.00", "1.00", "9.00", "0.00")
    entries = {each.instrument_id: each.entry_price for each in usd.account("alice").positions}
    assert entries == {"A": "100", "B": "98", "BTC": "101", "C": "93"}
    usd.assert_books_balance()


def test_profit_in_another_asset_never_pays(usd):
    usd.asset("EUR")
    usd.instrument()
    usd.instrument("DAX", "EUR", mark="900")
    usd.hold("alice", 1)
    usd.hold("alice", 1, instrument="DAX")

    assert usd.charged(usd.round(rate("0.01", "100")))["alice"].shortfall == "1.00"
    assert [each.instrument_id for each in usd.account("alice").positions] == ["DAX"]


def test_rebates_are_credited_before_fees_are_taken(usd):
    usd.instrument("A")
    usd.instrument("B")
    usd.deposit(INSURANCE, "5")
    usd.hold("alice", 1, instrument="A")
    usd.hold("alice", 1, instrument="B")

    round = usd.round(rate("0.03", "100", "A"), rate("-0.05", "100", "B"))

    fees = [record.position_fee for record in usd.records("position_fee")]
    assert [(fee.amount, fee.from_balance) for fee in fees] == [
        ("3.00", "3.00"),
        ("-5.00", "-5.00"),
    ]
    assert (round.assets[0].rebates, usd.balance("alice"), usd.balance(INSURANCE)) == (
        "5.00",
        "2.00",
        "3.00",
    )


def test_the_fund_pays_a_shortfall_and_takes_the_positions(usd):
    usd.instrument()
    usd.deposit("treasury", "0")
    usd.deposit("alice", "6")
    usd.hold("alice", 10)

    round = usd.round(rate("0.01", "100"), beneficiary_account_id="treasury")

    assert sources(usd.charged(round)["alice"]) == ("6.00", "0.00", "0.00", "4.00")
    assert [usd.balance(who) for who in ("alice", "treasury", INSURANCE)] == [
        "0.00",
        "10.00",
        "-4.00",
    ]
    assert (usd.position("alice"), usd.position(INSURANCE).size) == (None, 10)
    assert (round.assets[0].liquidated_accounts, round.assets[0].insurance_negative) == (1, True)
    (reset,) = usd.records("balance_reset")
    assert (reset.account_id, reset.balance_reset.amount) == ("alice", "4.00")
    executions = usd.records("execution")
    assert [(each.account_id, each.execution.size) for each in executions] == [
        ("alice", -10),
        (INSURANCE, 10),
    ]
    assert {each.execution.reason for each in executions} == {EXECUTION_REASON_LIQUIDATION}
    usd.assert_books_balance()


def test_equity_of_either_sign_follows_a_liquidation_to_the_fund(usd):
    usd.instrument(mark="110", max_price="100")
    usd.deposit("treasury", "0")
    usd.hold("capped", 1)
    usd.hold("losing", -3)

    usd.round(rate("0.01", "100"), beneficiary_account_id="treasury")

    equities = {each.account_id: each.liquidation.equity for each in usd.records("liquidation")}
    assert equities == {"capped": "10.00", "losing": "-30.00"}
    assert [usd.balance(who) for who in ("capped", "losing", INSURANCE)] == [
        "0.00",
        "0.00",
        "-24.00",
    ]
    assert (usd.position(INSURANCE).size, usd.position(INSURANCE).entry_price) == (-2, "110")
    usd.assert_books_balance()


def test_the_beneficiarys_own_position_nets_to_nothing(usd):
    usd.instrument()
    usd.hold("house", 10)
    for fee_rate, amount in (("0.01", "10.00"), ("-0.02", "-20.00")):
        round = usd.round(rate(fee_rate, "100"), beneficiary_account_id="house")
        assert sources(usd.charged(round)["house"]) == (amount, "0.00", "0.00", "0.00")
        assert (usd.balance("house"), usd.position("house").size) == ("0.00", 10)


def test_a_system_account_goes_negative_and_is_never_liquidated(usd):
    usd.instrument(mark="200")
    usd.deposit("treasury", "0")
    usd.hold(INSURANCE, 10)

    round = usd.round(rate("0.01", "100"), beneficiary_account_id="treasury")

    assert (round.assets[0].insurance_balance, round.assets[0].insurance_negative) == (
        "-10.00",
        True,
    )
    assert usd.position(INSURANCE).entry_price == "100"


def test_eighteen_decimals_stay_exact_past_2_to_the_63(venue):
    venue.asset("DAI", 18)
    venue.instrument(asset="DAI", mark="3000.000000000000000007")
    venue.deposit("whale", "99999999999999999999.999999999999999999", "DAI")
    venue.hold("whale", 10**12 + 1, "3000")

    venue.round(rate("0.0001", "3000.000000000000000007"))

    assert venue.balance(INSURANCE, "DAI") == "300000000000.300000000700000000"
    assert venue.balance("whale", "DAI") == "99999999699999999999.699999999299999999"
    venue.assert_books_balance()


def test_a_position_with_no_mark_yet_is_liquidated_at_its_entry_price(usd):
    usd.instrument()
    usd.instrument("NEW", mark="")
    for account, entry in (("alice", "40"), ("bob", "50")):
        usd.hold(account, 1)
        usd.hold(account, 2, entry, "NEW")

    usd.round(rate("0.01", "100"))

    passed = usd.records("execution", instrument_id="NEW")
    assert {each.account_id: each.execution.price for each in passed} == {
        "alice": "40",
        "bob": "50",
        INSURANCE: "45",
    }
