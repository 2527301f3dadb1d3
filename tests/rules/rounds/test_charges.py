"""What a position owes."""

import pytest

from tests.support.venue import INSURANCE, cost, rate

PER_CONTRACT = "FEE_MODE_COST_PER_CONTRACT"


def test_longs_and_shorts_pay_by_absolute_size(usd):
    usd.instrument(mark="50000", margin="0.001", inverse_step_size=1_000_000)
    for account, size in (("long", 2_000_000), ("short", -800_000)):
        usd.deposit(account, "1000")
        usd.hold(account, size, "50000")

    round = usd.round(rate("0.0001", "50000"))

    assert {who: fee.amount for who, fee in usd.charged(round).items()} == {
        "long": "10.00",
        "short": "4.00",
    }
    assert (round.positions, round.assets[0].fees, usd.balance(INSURANCE)) == (2, "14.00", "14.00")
    assert (usd.balance("long"), usd.balance("short")) == ("990.00", "996.00")
    (instrument,) = usd.GetStateOfWorld().instruments
    assert instrument.cumulative_position_fee_rate == "5"
    assert instrument.last_position_fee_time == round.time
    usd.assert_books_balance()


def test_the_cumulative_rate_carries_rounding_from_one_round_to_the_next(venue):
    venue.asset("USD", 0)
    venue.instrument(mark="135")
    venue.deposit("alice", "100000")
    venue.hold("alice", 100)

    rounds = [venue.round(rate("0.1", price)) for price in ("123.512", "132.543")]

    assert [round.assets[0].fees for round in rounds] == ["1235", "1326"]


def test_ten_rounds_of_0_019_cost_0_19(usd):
    usd.instrument(fee_mode=PER_CONTRACT)
    usd.deposit("alice", "100")
    usd.hold("alice", 1)
    for _ in range(10):
        usd.round(cost("0.019"))
    assert usd.balance(INSURANCE) == "0.19"


def test_a_tiny_rate_on_a_huge_size_is_not_divided_away(usd):
    usd.instrument(mark="0.00001")
    usd.deposit("alice", "100")
    usd.hold("alice", 10**17, "0.00001")
    assert usd.round(rate("1e-12", "0.00001")).assets[0].fees == "1.00"


def test_a_position_pays_for_its_present_size_and_no_earlier_round(usd):
    usd.instrument(fee_mode=PER_CONTRACT)
    usd.deposit("alice", "1000")
    for size in (1, 10):
        usd.hold("alice", size)
        usd.round(cost("5"))
    assert usd.balance(INSURANCE) == "55.00"


def test_cost_per_contract_ignores_step_size_and_multiplier(usd):
    usd.instrument(fee_mode=PER_CONTRACT, inverse_step_size=1000, multiplier="7")
    usd.deposit("alice", "1000")
    usd.hold("alice", -3000)
    assert usd.round(cost("2.5", contracts=1000)).assets[0].fees == "7.50"


@pytest.mark.parametrize(
    ("rounding", "fee_rate", "amount"),
    [
        ("ROUNDING_NEAREST", "0.00004", "0.00"),
        ("ROUNDING_NEAREST", "0.00005", "0.01"),
        ("ROUNDING_NEAREST", "-0.00005", "0.00"),
        ("ROUNDING_NEAREST", "-0.00006", "-0.01"),
        ("ROUNDING_UP", "0.00001", "0.01"),
        ("ROUNDING_UP", "-0.00019", "-0.01"),
    ],
)
def test_each_rounding_and_a_record_even_for_nothing(usd, rounding, fee_rate, amount):
    usd.instrument(rounding=rounding)
    usd.deposit(INSURANCE, "1")
    usd.deposit("alice", "100")
    usd.hold("alice", 1)
    assert usd.charged(usd.round(rate(fee_rate, "100")))["alice"].amount == amount


def test_an_inverse_step_is_rounded_to_36_places(venue):
    venue.asset("XBT", 8)
    venue.instrument(asset="XBT", kind="INSTRUMENT_KIND_INVERSE", mark="30000")
    venue.deposit("alice", "1", "XBT")
    venue.hold("alice", 60_000, "30000")

    round = venue.round(rate("0.0002", "30000"))

    assert round.instruments[0].cumulative_rate == "0.00000000" + "6" * 27 + "7"
    assert round.assets[0].fees == "0.00040000"


def test_one_round_spans_assets_kinds_and_modes(usd):
    usd.asset("XBT", 8)
    usd.instrument("LINEAR")
    usd.instrument("QUANTO", "XBT", mark="2000", multiplier="0.000001")
    usd.instrument("FLAT", fee_mode=PER_CONTRACT, rounding="ROUNDING_UP")
    usd.instrument("EMPTY")
    usd.deposit("alice", "100")
    usd.deposit("alice", "1", "XBT")
    usd.hold("alice", 3, instrument="LINEAR")
    usd.hold("alice", -500, "2000", "QUANTO")
    usd.hold("alice", 1, instrument="FLAT")

    round = usd.round(
        rate("0.001", "2000", "QUANTO"),
        rate("0.01", "100", "LINEAR"),
        cost("0.001", 1, "FLAT"),
        rate("0.01", "100", "EMPTY"),
    )

    fees = [(total.instrument_id, total.positions, total.fees) for total in round.instruments]
    assert fees == [
        ("EMPTY", 0, "0.00"),
        ("FLAT", 1, "0.01"),
        ("LINEAR", 1, "3.00"),
        ("QUANTO", 1, "0.00100000"),
    ]
    assert (usd.balance("alice"), usd.balance("alice", "XBT")) == ("96.99", "0.99900000")
    usd.assert_books_balance()


def test_a_round_can_take_the_mark_as_its_reference(usd):
    usd.instrument(mark="250")
    usd.deposit("alice", "100")
    usd.hold("alice", 2)
    round = usd.round(
        {"instrument_id": "BTC", "simple_rate": {"rate": "0.01", "use_mark_price": True}}
    )
    assert round.instruments[0].charge.simple_rate.reference_price == "250"
    assert round.assets[0].fees == "5.00"


def test_a_preview_is_the_round_without_its_effects(usd):
    usd.instrument()
    usd.hold("alice", 10)
    before = usd.world()

    preview = usd.round(rate("0.01", "100"), round_id="r", validate_only=True)

    assert usd.world() == before
    assert (preview.validate_only, preview.last_sequence) == (True, 0)
    real = usd.round(rate("0.01", "100"), round_id="r")
    assert (real.assets, real.instruments) == (preview.assets, preview.instruments)
    assert real.assets[0].liquidated_accounts == 1
    assert usd.GetRound(round_id="r").round == real
