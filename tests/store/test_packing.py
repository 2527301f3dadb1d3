"""Whatever a table holds, it comes back the same from either kind of chunk."""

from random import Random

import numpy as np
import pytest

from posfee_engine.ledger.ints import Ints
from posfee_engine.ledger.tables import Table
from posfee_engine.store import packing


def column(random, rows, earlier):
    size = random.choice((1, 127, 128, 2**15, 2**31, 2**62 - 1, 2**63, 10**38))
    values = [random.choice((-size, size, random.randint(-size, size))) for _ in range(rows)]
    shapes = [
        lambda: values,
        lambda: sorted(values),
        lambda: [values[0]] * rows,
        lambda: [value if row == rows // 3 else 0 for row, value in enumerate(values)],
        lambda: [values[row // 2] for row in range(rows)],
        lambda: [value // 10**16 * 10**16 + (row == 1) for row, value in enumerate(values)],
        # A sample at regular steps sees only the small ones.
        lambda: [value if row % 3 == 2 else 1 for row, value in enumerate(values)],
        lambda: [-value for value in earlier],
        lambda: [*earlier[:-1], earlier[-1] + random.randrange(2)],
    ]
    return random.choice(shapes)()


@pytest.mark.parametrize("tightly", [False, True])
@pytest.mark.parametrize("rows", [1, 2, 3, 65, 800])
def test_a_table_comes_back_the_same(rows, tightly):
    random, values = Random(rows), [0] * rows
    for _ in range(12):
        lists = {"text": [random.choice(("", "é€", 'a"\t', "x" * 200)) for _ in range(rows)]}
        for name in "abcdefgh":
            values = lists[name] = column(random, rows, values)
        data = packing.pack(Table.from_lists(lists), tightly=tightly)
        table = packing.unpack(data, rows)
        assert table.to_lists() == lists
        assert (table["a"] + table["b"]).sum() == sum(lists["a"]) + sum(lists["b"])


def test_rising_accounts_and_a_few_large_sizes_take_three_bytes_a_row():
    random = np.random.default_rng(1)
    accounts, sizes = random.integers(1, 9, 60_000).cumsum(), random.integers(-999, 999, 60_000)
    sizes[::1000] = 10**18
    table = Table(account=Ints.of(accounts), size=Ints.of(sizes), asset=Ints.full(60_000, 7))
    assert len(packing.pack(table, tightly=False)) < 3.05 * 60_000
