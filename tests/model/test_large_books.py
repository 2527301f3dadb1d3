"""The engine picks its methods by the number of rows and the size of the amounts."""

from contextlib import closing
from random import Random

import pytest

from posfee_engine.ledger.ints import BLOCK_ROWS
from tests.model.requests import VENUE, Requests
from tests.model.rounds import SOURCES
from tests.model.twins import EFFORT, Twins
from tests.support.venue import new_id


class Exchange:
    """Writes a seeded book to the twins, in bulk."""

    def __init__(self, twins, seed, decimals):
        self.twins, self.random = twins, Random(seed)
        for id, places in zip(("USD", "ETH"), decimals, strict=True):
            self.send("CreateAsset", asset={"id": id, "decimals": places})
        for _ in range(6):
            self.send("CreateInstrument", **self.draw.CreateInstrument())
        self.instruments = list(twins.model.book.instruments.values())
        funds = [{"account_id": VENUE, "asset_id": id, "amount": "1e19"} for id in ("USD", "ETH")]
        self.send("AdjustBalances", adjustments=funds)

    @property
    def draw(self):
        return Requests(self.twins.model.book, self.random, new_id(), mistakes=False)

    def send(self, method, **fields):
        id = "round_id" if "charges" in fields else "request_id"
        reply = self.twins.send(method, {id: new_id(), **fields})
        assert reply, self.twins.model.reached

    def open(self, instrument, accounts, funded=70):
        draw, asset = self.draw, instrument.asset
        accounts = [f"a{number}" for number in self.random.sample(accounts, len(accounts))]
        positions = [draw.position(who, instrument.id) for who in accounts]
        for each in positions:
            # So that all that the fund takes over still fits in one position.
            each["size"] = max(-(10**15), min(each["size"], 10**15))
        self.send("SetPositions", positions=positions)
        deposits = [
            {"account_id": who, "asset_id": asset, "amount": draw.amount(asset, amount)}
            for who in accounts
            for amount in [draw.notional(asset) * draw.pick(1, 100, 10_000) // 100]
            if draw.chance(funded)
        ]
        self.send("AdjustBalances", adjustments=deposits)

    def charge(self, method, instruments, rebates=25):
        party = "counterparty" if method == "RunFundingRound" else "beneficiary"
        charges = [self.draw.charge(each, rebates) for each in instruments]
        self.send(method, charges=charges, **{f"{party}_account_id": VENUE})


@pytest.mark.parametrize("seed", range(2 * EFFORT))
def test_hundreds_of_accounts_that_come_and_go(redis_url, seed):
    with closing(Twins(redis_url)) as twins:
        exchange = Exchange(twins, seed, decimals=(18 - seed % 19, seed % 19))
        random, accounts = exchange.random, range(600)
        for method in ("RunPositionFeeRound", "RunFundingRound") * 2:
            # Enough new rows to have them sorted again, on instruments both crowded and sparse.
            for instrument in random.sample(exchange.instruments, 3):
                exchange.open(instrument, random.sample(accounts, random.choice((20, 70, 300))))
            exchange.send("SetMarkPrices", **exchange.draw.SetMarkPrices())
            exchange.charge(method, random.sample(exchange.instruments, random.randint(1, 6)))
            if random.random() < 0.3:
                twins.restart()
        twins.compare()


@pytest.mark.parametrize("seed", range(1 + EFFORT // 20))
def test_a_round_over_more_than_one_block_of_rows(redis_url, seed):
    with closing(Twins(redis_url)) as twins:
        exchange = Exchange(twins, seed, decimals=((2, 18), (18, 0), (12, 8))[seed % 3])
        crowded, *others = exchange.instruments
        accounts = range(BLOCK_ROWS + 1300)
        exchange.open(crowded, accounts, funded=90)
        for instrument in others:
            exchange.open(instrument, accounts[-2500 :: exchange.random.randint(3, 9)], funded=20)
        whale = {"account_id": f"a{accounts[-1]}", "asset_id": crowded.asset, "amount": "1e19"}
        exchange.send("AdjustBalances", adjustments=[whale])

        exchange.charge("RunPositionFeeRound", exchange.instruments, rebates=0)

        twins.compare()
        assert len(twins.model.book.records["position_fee"]) > BLOCK_ROWS
        sources = {f"position_fee {source}" for source in SOURCES if source != "from_bond"}
        assert sources <= twins.model.reached.keys()
