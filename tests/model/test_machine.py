"""The gateway against the model, on small books and every kind of write."""

import re
from collections import Counter
from pathlib import Path

from hypothesis import settings
from hypothesis.stateful import run_state_machine_as_test

from tests.model.machine import TOPICS, LedgerMachine, walk
from tests.model.rounds import SOURCES
from tests.model.trades import COMPONENTS
from tests.model.twins import EFFORT, Twins

# Between them, these reach every branch.
SEEDS = (83, 162, 212)


def test_the_gateway_does_as_the_model_does(redis_url):
    length = settings(max_examples=8 * EFFORT, stateful_step_count=40)
    run_state_machine_as_test(lambda: LedgerMachine(Twins(redis_url)), settings=length)


def branches():
    """Every branch that the model marks, and every write."""
    source = "".join(path.read_text() for path in Path(__file__).parent.glob("*.py"))
    trade_fees = (*COMPONENTS, "high_volume_rebate", "referrer_reward", "referral_discount")
    trade_fees += ("volume_discount", "from_general", "from_margin", "shortfall")
    return {
        *re.findall(r'book\.reach\(\s*"(.+?)"', source),
        *(f"{kind} {source}" for kind in ("position_fee", "funding") for source in SOURCES),
        *(f"trade fee {name}" for name in trade_fees),
        *(method for methods in TOPICS.values() for method in methods),
        *("repeat", "restart", "DUPLICATE_REQUEST_ID", "DUPLICATE_ROUND_ID", "DUPLICATE_EPOCH_ID"),
        *("FEE_MODE_MISMATCH", "MAINTENANCE_FLOOR_EXCEEDED", "REFERENCE_PRICE_OFF_MARK"),
        *("INSUFFICIENT_BENEFICIARY_MARGIN", "INSUFFICIENT_COUNTERPARTY_MARGIN"),
        *("OPEN_INTEREST_IMBALANCE", "INSUFFICIENT_FEE_MARGIN", "STAKE_NEEDED"),
        *(f"reversed {source}" for source in ("from_unrealized_pnl", "from_bond", "shortfall")),
        *("ROUND_ALREADY_REVERSED", "ROUND_NOT_REVERSIBLE", "INSTRUMENT_SETTLED"),
        *("slot", "slot on all instruments", "slot refused"),
    }


def test_long_walks_agree_and_reach_every_branch_of_the_rules(redis_url):
    reached = Counter()
    for seed in (*SEEDS, *range(1000, 1000 + len(SEEDS) * (EFFORT - 1))):
        reached += walk(Twins(redis_url), seed, steps=200)
    assert branches() - reached.keys() == set()
