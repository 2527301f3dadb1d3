"""Deposits, fills and instruments, and what a request ID promises."""

from datetime import timedelta

from posfee_engine.engine import utc_now
from posfee_engine.upkeep import tidy
from tests.support.venue import rate


def test_a_request_id_applies_once_and_refuses_other_content(usd):
    first = usd.deposit("alice", "5", request_id="d").receipt
    again = usd.deposit("alice", "5.00", request_id="d").receipt
    assert (again.repeated, again.first_sequence, again.time) == (
        True,
        first.first_sequence,
        first.time,
    )
    with usd.refusing("ALREADY_EXISTS", "DUPLICATE_REQUEST_ID"):
        usd.deposit("alice", "6", request_id="d")
    assert usd.balance("alice") == "5.00"


def test_request_ids_last_a_week_and_kept_ones_and_round_ids_for_good(usd):
    usd.instrument()
    usd.round(rate("0", "1"), round_id="r")
    remembered = []
    for days in (0, 6.9, 7.1):
        usd.gateway.engine.clock = lambda days=days: utc_now() + timedelta(days)
        tidy(usd.gateway.engine)
        receipts = (usd.deposit("a", "1", request_id=id).receipt for id in ("d", "keep:d"))
        remembered.append([each.repeated for each in receipts])
    assert remembered == [[False, False], [True, True], [False, True]]
    with usd.refusing("ALREADY_EXISTS", "DUPLICATE_ROUND_ID"):
        usd.round(rate("0", "1"), round_id="r")


def test_a_batch_is_all_or_nothing_and_a_withdrawal_leaves_initial_margin(usd):
    usd.instrument()
    usd.deposit("alice", "100")
    usd.hold("alice", 4)
    rows = [("bob", "5"), ("alice", "-60.01")]
    adjustments = [{"account_id": who, "asset_id": "USD", "amount": due} for who, due in rows]
    with usd.refusing("FAILED_PRECONDITION", "INSUFFICIENT_MARGIN") as refusal:
        usd.AdjustBalances(adjustments=adjustments)
    assert refusal.metadata["field"] == "adjustments[1].amount"
    usd.deposit("alice", "-60")


def test_fills_average_the_entry_and_realize_pnl_as_they_reduce(usd):
    usd.instrument(mark="120")
    for account in ("alice", "bob"):
        usd.deposit(account, "0")
    usd.trade("alice", "bob", 1, "100")
    usd.trade("alice", "bob", 3, "120")
    usd.trade("bob", "alice", 1, "125")
    held = usd.position("alice")
    assert (held.size, held.entry_price, held.unrealized_pnl) == (3, "115", "15.00")
    assert (usd.balance("alice"), usd.balance("bob")) == ("10.00", "-10.00")


def test_an_update_changes_and_clears_what_its_mask_names(usd):
    usd.instrument(max_price="200", min_price="50")
    usd.UpdateInstrument(
        instrument={"id": "BTC", "initial_margin_rate": "0.2", "min_price": "1"},
        update_mask={"paths": ["initial_margin_rate", "max_price"]},
    )
    (btc,) = usd.GetStateOfWorld().instruments
    assert (btc.initial_margin_rate, btc.min_price, btc.max_price) == ("0.2", "50", "")
    with usd.refusing("INVALID_ARGUMENT"):
        usd.UpdateInstrument(instrument={"id": "BTC"}, update_mask={"paths": ["multiplier"]})


def test_rates_and_round_ids_can_be_read_in_redis(usd):
    usd.instrument("a}b {c}")
    usd.round(rate("0.0001", "50000", "a}b {c}"), round_id="fee *1")
    journal = usd.gateway.engine.journal
    with journal.connection.use() as redis:
        assert redis.hgetall(journal.keys.named("position_fee_rates")) == {b"a}b {c}": b"5"}
        assert redis.hkeys(journal.keys.named("rounds")) == [b"fee *1"]
