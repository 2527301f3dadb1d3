"""An ID reaches the one account that it means, however its accents are encoded."""

import pytest

from posfee_gateway.client import Client
from posfee_gateway.client.spellings import AccountSpellings
from tests.support.processes import lasting_port

COMPOSED, DECOMPOSED = "Zo\u00eb", "Zoe\u0308"
# What the ledger holds, and then where each of the two spellings leads.
CASES = [
    ([], COMPOSED, COMPOSED),
    ([COMPOSED], COMPOSED, COMPOSED),
    ([DECOMPOSED], DECOMPOSED, DECOMPOSED),
    ([COMPOSED, DECOMPOSED], COMPOSED, DECOMPOSED),
]


@pytest.mark.parametrize(("stored", "of_composed", "of_decomposed"), CASES)
def test_a_deposit_goes_to_the_stored_spelling(cli, usd, stored, of_composed, of_decomposed):
    for account_id in stored:
        usd.deposit(account_id, "1")
    for typed, meant in ((DECOMPOSED, of_decomposed), (COMPOSED, of_composed)):
        sequence = cli.json(f"deposit {typed} 5 USD")["receipt"]["last_sequence"]
        assert cli.json(f"records --after {int(sequence) - 1}")["account_id"] == meant
        assert cli.json(f"account {typed}")["account"]["id"] == meant


@pytest.mark.parametrize(("stored", "of_composed", "of_decomposed"), CASES)
def test_many_ids_at_once_mean_the_same(usd, stored, of_composed, of_decomposed):
    for account_id in stored:
        usd.deposit(account_id, "1")
    others = [f"{DECOMPOSED}-{number}" for number in range(300)]
    with Client(usd.gateway.target) as client:
        changed = AccountSpellings(client).respelled([COMPOSED, DECOMPOSED, "bob", *others])
    assert changed.pop(COMPOSED, COMPOSED) == of_composed
    assert changed.pop(DECOMPOSED, DECOMPOSED) == of_decomposed
    assert changed == {each: each.replace(DECOMPOSED, COMPOSED) for each in others}


def test_an_id_with_one_spelling_needs_no_gateway():
    with Client(f"127.0.0.1:{lasting_port()}", retry_for=0) as client:
        assert AccountSpellings(client).respelled(["alice", "\u738b\u82b3"]) == {}


def test_a_spelling_too_long_for_an_id_is_passed_over(cli, usd):
    longest = "\u00eb" * 64
    cli(f"deposit {longest} 5 USD")
    assert cli.json(f"account {longest}")["account"]["id"] == longest
