"""The state machine: any run of writes, repeats and restarts leaves gateway and model agreed."""

from random import Random

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from tests.model.requests import CUSTOMERS, VENUE
from tests.model.scheme_requests import SchemeRequests
from tests.support.venue import METHODS

# Each topic's RPCs, and how often each is sent.
TOPICS = {
    "books": {
        "AdjustBalances": 8,
        "SetPositions": 6,
        "SetMarkPrices": 5,
        "UpdateInstrument": 2,
        "CreateInstrument": 1,
    },
    "rounds": {"RunPositionFeeRound": 3, "RunFundingRound": 2},
    "operations": {
        "ReverseRound": 9,
        "TransferBalances": 3,
        "SetRoundSchedule": 4,
        "DeleteRoundSchedule": 1,
        "SettleInstrument": 2,
    },
    "trades": {
        "RecordTrades": 12,
        "SetTradeFeeSchedule": 1,
        "SetFeeProgram": 1,
        "SetAccountBenefits": 2,
        "PayOutPool": 2,
    },
    "minority": {
        "RunMatchingCycle": 8,
        "PlaceOrder": 4,
        "CancelOrder": 2,
        "SetMinoritySchedule": 1,
    },
    "commitments": {"CommitLiquidity": 7, "ReportMarketState": 5, "SetLiquidityProgram": 1},
    "epochs": {
        "RecordBookSample": 4,
        "CloseTimeStep": 4,
        "CloseWindow": 2,
        "CloseEpoch": 3,
        "FundRewardPool": 2,
    },
}
_OPENING = (
    *("SetTradeFeeSchedule", "SetMinoritySchedule", "SetTradeFeeSchedule", "SetFeeProgram"),
    *("SetAccountBenefits", "SetLiquidityProgram", "CommitLiquidity", "CommitLiquidity"),
    *("CommitLiquidity", "SetPositions", "SetPositions", "SetPositions", "RecordTrades"),
)
seeds = st.integers(0, 2**32)


class LedgerMachine(RuleBasedStateMachine):
    def __init__(self, twins):
        super().__init__()
        self.twins, self._count, self._recent = twins, 0, []

    def teardown(self):
        self.twins.close()

    @initialize(seed=seeds)
    def open_markets(self, seed):
        random = Random(seed)
        for method in ("CreateAsset",) * 2 + ("CreateInstrument",) * 4:
            self._write(method, random)
        deposits = [
            {"account_id": account, "asset_id": asset, "amount": amount}
            for asset in self.twins.model.book.decimals
            for account, amount in (
                *((who, random.choice(("0", "2500", "40000"))) for who in CUSTOMERS),
                (VENUE, "100000000"),
            )
        ]
        self.twins.send("AdjustBalances", {"request_id": "opening", "adjustments": deposits})
        for method in _OPENING:
            self._write(method, random)

    @rule(seed=seeds)
    def run_a_round(self, seed):
        self.write_about("rounds", seed)

    @rule(seed=seeds)
    def operate(self, seed):
        self.write_about("operations", seed)

    @rule(seed=seeds)
    def change_the_books(self, seed):
        self.write_about("books", seed)

    @rule(topic=st.sampled_from(["trades", "minority"]), seed=seeds)
    def trade(self, topic, seed):
        self.write_about(topic, seed)

    @rule(topic=st.sampled_from(["commitments", "epochs"]), seed=seeds)
    def provide_liquidity(self, topic, seed):
        self.write_about(topic, seed)

    @rule(seed=seeds)
    def disturb(self, seed):
        """Send a request again, use an ID again, let days pass or restart the gateway."""
        random = Random(seed)
        choice = random.randrange(10)
        if choice < 6 and self._recent:
            method, fields = random.choice(self._recent[-20:])
            if choice >= 4:
                id = next(fields[name] for name in fields if str(fields[name]).startswith("#"))
                fields = self._fields(method, random, id)
            self.twins.send(method, fields)
        elif choice < 9:
            self.twins.pass_days(random.choice((1, 2, 30)))
            self._recent.clear()  # Request IDs expire.
        else:
            self.twins.restart()
            self.twins.model.reached["restart"] += 1

    @invariant()
    def gateway_and_model_agree(self):
        # The schemes' own figures take many calls to read, and a wrong one stays wrong.
        self.twins.compare(schemes=self._count % 8 == 0)

    def write_about(self, topic, seed):
        random, weights = Random(seed), TOPICS[topic]
        self._write(random.choices(list(weights), list(weights.values()))[0], random)

    def _fields(self, method, random, id):
        fields = getattr(SchemeRequests(self.twins.model.book, random, id), method)()
        takes_id = "request_id" in METHODS[method].input_type.fields_by_name
        return {"request_id": id, **fields} if takes_id else fields

    def _write(self, method, random):
        self._count += 1
        fields = self._fields(method, random, f"#{self._count}")
        self._recent.append((method, fields))
        self.twins.send(method, fields, preview=random.random() < 0.25)


def walk(twins, seed, steps):
    """One long run of the machine's rules. Unlike Hypothesis's, it depends on the seed alone."""
    machine, random = LedgerMachine(twins), Random(seed)
    favourites = random.choice(
        (("epochs", "trades"), ("commitments", "books"), ("rounds", "books"))
    )
    topics = (*TOPICS, "rounds", "", *favourites * 3)
    try:
        machine.open_markets(seed)
        for _ in range(steps):
            if topic := random.choice(topics):
                machine.write_about(topic, random.getrandbits(32))
            else:
                machine.disturb(random.getrandbits(32))
            machine.gateway_and_model_agree()
        twins.compare()
        twins.venue.assert_books_balance()
    finally:
        machine.teardown()
    return twins.model.reached
