"""The ledger's memory, held to plain dicts."""

import tracemalloc
from random import Random

import numpy as np
import pytest

from posfee_engine.ledger.balances import Balances
from posfee_engine.ledger.columns import IntsColumn
from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.positions import NO_ROW, Position, Positions
from posfee_engine.ledger.sorted_index import SortedIndex
from posfee_engine.ledger.tables import FEW_ROWS, Table


def amount(random):
    bits = random.choice((0, 10, 10, 61, 62, 63, 91, 120))
    return random.choice((-1, 1)) * ((1 << bits) - random.randrange(2))


@pytest.mark.parametrize("seed", range(4))
def test_a_column_keeps_values_of_any_width_set_one_at_a_time(seed):
    random, column, model = Random(seed), IntsColumn(), [0] * 20
    column.reserve(20)
    for _ in range(200):
        row = random.randrange(20)
        model[row] = amount(random)
        column.set(row, model[row])
        assert [column.get(row) for row in range(20)] == model
        assert (column.take(np.arange(20)) + column.take(np.arange(20))).sum() == 2 * sum(model)


@pytest.mark.parametrize("seed", range(4))
def test_balances_are_the_same_whether_few_or_many_accounts_hold_the_asset(seed):
    random, balances, model = Random(seed), Balances(), {}
    # The holders are crowded, then thinly spread, then crowded again.
    for accounts, most in ((100, 30), (40_000, 30), (40_000, 4_000), (2_000_000, 30)):
        for _ in range(6):
            chosen = random.sample(range(accounts), random.randint(1, most))
            amounts = [amount(random) for _ in chosen]
            balances.post(np.array(chosen), Ints.from_list(amounts))
            for account, added in zip(chosen, amounts, strict=True):
                model[account] = model.get(account, 0) + added
            model[one := random.randrange(accounts)] = amount(random)
            balances.set_one(one, model[one])
        asked = [*model, *random.sample(range(3_000_000), 50)]
        expected = [model.get(account, 0) for account in asked]
        assert balances.take(np.array(asked)).to_list() == expected
        assert list(map(balances.get, asked)) == expected
        assert balances.has_each(np.array(asked)).tolist() == [each in model for each in asked]
        assert (balances.holders().tolist(), balances.total()) == (
            sorted(model),
            sum(model.values()),
        )


def test_one_balance_takes_little_memory_whichever_account_holds_it():
    tracemalloc.start()
    try:
        assets = [Balances() for _ in range(500)]
        for each in assets:
            each.set_one(2, 1)
            each.set_one(400_000, 1)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seed", range(4))
def test_positions_are_found_by_account_and_by_instrument(seed):
    random, positions, model = Random(seed), Positions(), {}
    pairs = [(account, instrument) for account in range(60) for instrument in (*range(30), 3_999)]
    for _ in range(8):
        chosen = random.sample(pairs, random.randint(1, 300))
        held = [
            Position(random.choice((-1, 1)) * 10 ** random.randrange(19), amount(random))
            if random.random() < 0.8
            else Position()
            for _ in chosen
        ]
        model |= zip(chosen, held, strict=True)
        if random.random() < 0.3:
            sizes, costs = zip(*held, strict=True)
            positions.set(*np.array(chosen).T, np.array(sizes), Ints.from_list(costs))
        else:
            for where, position in zip(chosen, held, strict=True):
                positions.set_one(*where, *position)
        if random.random() < 0.5:
            positions.sort_if_due()

        expected, where = [model.get(pair, Position()) for pair in pairs], np.array(pairs).T
        assert [positions.get(*pair) for pair in pairs] == expected
        found = positions.sizes_of(*where).tolist(), positions.costs_of(*where).to_list()
        assert list(zip(*found, strict=True)) == expected
        live = {pair: position for pair, position in model.items() if position.size}
        assert positions.of_account(7) == {i: held for (a, i), held in live.items() if a == 7}
        rows, owners = positions.open_rows_of(np.arange(60))
        assert sorted(zip(owners, positions.instrument[rows], strict=True)) == sorted(live)
        for index in (0, 3_999):
            holders = sorted(account for account, instrument in live if instrument == index)
            assert positions.account[positions.rows_by_account(index)].tolist() == holders
            assert positions.contracts[index] == sum(abs(live[a, index].size) for a in holders)
    assert positions.find(np.array([60]), np.array([0])).tolist() == [NO_ROW]


def test_an_index_keeps_every_value_of_a_key_however_it_came():
    index = SortedIndex()
    index.add(np.array([5, -3, 5]), np.array([1, 2, 3]))
    for value in range(4, 600):
        index.add_one(5 if value % 100 == 0 or value == 599 else value + 10, value)
    expected = [1, 3, 100, 200, 300, 400, 500, 599]
    assert (len(index), sorted(index.between(5, 6))) == (599, expected)
    assert sorted(index.all_between(np.array([5]), np.array([6]))[0]) == expected
    index.drop_values_below(400)
    assert sorted(index.between(-3, 6)) == [400, 500, 599]


@pytest.mark.parametrize("rows", [1, FEW_ROWS, FEW_ROWS + 1])
def test_a_table_reads_the_same_before_and_after_it_becomes_columns(rows):
    lists = {"id": ["x"] * rows, "flag": [True] * rows, "amount": [-(10**38)] * rows}
    table = Table.from_lists(lists)
    for _ in range(2):
        assert (len(table), table.first("flag"), table.text("id")) == (rows, 1, lists["id"])
        assert list(table.rows("amount", "absent")) == [(-(10**38), 0)] * rows
        assert (table.exceeds(10**38), table.exceeds(10**38 - 1)) == (False, True)
        assert repr(list(table.to_lists()["flag"])) == repr([1] * rows)
        assert table["amount"].sum() == -(10**38) * rows
