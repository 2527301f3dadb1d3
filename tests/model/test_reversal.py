"""On random books with every scheme, a round and its reversal leave everyone what they owned."""

from collections import Counter
from contextlib import closing
from random import Random

from tests.model.book import INSURANCE, escrow
from tests.model.machine import LedgerMachine
from tests.model.positions import accrued
from tests.model.twins import EFFORT, Twins
from tests.support.cli import Cli

# Between them, these take each of the branches below.
SEEDS = (10, 25)
WANTED = {
    *("position_fee from_unrealized_pnl", "position_fee from_other_instruments"),
    *("position_fee shortfall", "funding shortfall", "funding dust", "funding counterparty"),
    *("held fee pays a round", "accrued rebate pays a round", "bond penalty", "rebate"),
    *("liquidation leaves a profit", "liquidation leaves a loss"),
}


def owned(book):
    """By account and asset: equity, with the holds, bonds and rebates that are kept for it."""
    money = Counter(
        {key: amount for key, amount in book.balances.items() if ":escrow:" not in key[0]}
    )
    for account, id in book.positions:
        instrument = book.instruments[id]
        pnl = book.worth(account, instrument) - book.position(account, instrument)[1]
        money[account, instrument.asset] += pnl + accrued(book, account, instrument)
    for (id, _), (account, fee) in book.holds.items():
        money[account, book.instruments[id].asset] += fee
    for id, account in book.providers:
        instrument = book.instruments[id]
        bond = book.balance(escrow("bond", instrument, account), instrument.asset)
        money[account, instrument.asset] += bond
    return money


def run_and_reverse(machine, random):
    """Returns the branches of the rules that the round took."""
    twins = machine.twins
    before = twins.model.book
    machine.write_about("rounds", random.getrandbits(32))
    charged = twins.model.book
    if charged is before:
        return set()
    round_id = [*charged.rounds][-1]
    assert twins.send("ReverseRound", {"round_id": round_id, "reversal_id": f"undo-{round_id}"})
    # From here on, the model's figures are the gateway's.
    twins.compare()
    after = twins.model.book

    assert Counter(after.rates) == Counter(before.rates)
    gained = owned(after)
    gained.subtract(owned(before))
    merged = sum(record["liquidation"]["positions"] for record in charged.records["liquidation"])
    for (account, asset), amount in gained.items():
        # Each position that the fund took was rounded alone, and is now rounded with the rest.
        assert abs(amount) <= (merged if account == INSURANCE else 0), (account, asset)
    return charged.paths


def explore(twins, seed):
    machine, random, reached = LedgerMachine(twins), Random(seed), set()
    machine.open_markets(seed)
    for _ in range(14):
        for topic in ("books", "minority", "commitments", "minority", "books"):
            machine.write_about(topic, random.getrandbits(32))
        reached |= run_and_reverse(machine, random)
    return reached


def test_a_round_and_its_reversal_leave_every_equity_and_rate_as_it_was(redis_url):
    reached = set()
    for seed in (*SEEDS, *range(1000, 1000 + len(SEEDS) * (EFFORT - 1))):
        with closing(Twins(redis_url)) as twins:
            reached |= explore(twins, seed)
            twins.venue.assert_books_balance()
        assert Cli().json(f"verify --redis-url {redis_url} --ledger {twins.settings['ledger']}")[
            "ok"
        ]
    assert WANTED - reached == set()
