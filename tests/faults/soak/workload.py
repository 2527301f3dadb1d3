"""The writes that the soak's clients choose from: every kind, on one small exchange."""

from fractions import Fraction

from tests.faults.soak.slots import STEADY, TIMING
from tests.model.book import shown
from tests.model.machine import TOPICS
from tests.model.requests import CUSTOMERS, VENUE
from tests.model.scheme_requests import SchemeRequests
from tests.support.venue import METHODS

# Enough positions that a round's tables are staged as chunks.
CROWD = [f"crowd-{number}" for number in range(70)]
MARKS = {"FEES": "100", "PEERS": "30000"}
MARGINS = {"initial_margin_rate": "0.1", "maintenance_margin_rate": "0.05"}
# Writes of a few rows, which may share a commit.
SMALL = ("AdjustBalances", "RecordTrades", "TransferBalances", "SetMarkPrices", "PlaceOrder")

WEIGHTS = {method: weight for topic in TOPICS.values() for method, weight in topic.items()}
del WEIGHTS["CreateInstrument"]
WEIGHTS |= {"RunPositionFeeRound": 8, "RunFundingRound": 6, "CloseEpoch": 5, "ReverseRound": 6}


class Workload(SchemeRequests):
    def write(self, method, fields=None):
        fields = fields or getattr(self, method)()
        takes_id = "request_id" in METHODS[method].input_type.fields_by_name
        return method, {"request_id": self.id, **fields} if takes_id else fields

    def any_write(self):
        (method,) = self.random.choices(list(WEIGHTS), list(WEIGHTS.values()))
        if method == "SettleInstrument" and not self._dated():
            method = "CreateInstrument"
        return self.write(method)

    def small_write(self):
        return self.write(self.pick(*SMALL))

    def _dated(self):
        """Settlement is for good, so it has instruments of its own, listed one after another."""
        return sorted(self.book.instruments.keys() - MARKS.keys() - self.book.settled.keys())

    def CreateInstrument(self):
        terms = {"id": f"DATED-{self.id}", "settlement_asset_id": "USD", "mark_price": "100"}
        return {"instrument": terms | MARGINS}

    def SettleInstrument(self):
        return {
            "instrument_id": self.pick(*self._dated()),
            "price": shown(self.near(Fraction(100), 20)),
            "counterparty_account_id": self.pick("", VENUE, VENUE, VENUE),
        }

    def SetRoundSchedule(self):
        schedule = super().SetRoundSchedule()["schedule"]
        # To pause a schedule, the model gives the stored one, which has this timing.
        if not isinstance(schedule, dict):
            return {"schedule": schedule}
        return {"schedule": schedule | TIMING}

    def SetMarkPrices(self):
        """Near where they began, since a random walk would leave the range of prices in the end."""
        marks = {id: shown(self.near(Fraction(MARKS[id]), 3)) for id in self.some(MARKS, 2)}
        return {"prices": [{"instrument_id": id, "price": price} for id, price in marks.items()]}

    def SetPositions(self):
        if self.chance(15) or (CROWD[0], "FEES") not in self.book.positions:
            return {"positions": [self._crowded(account) for account in CROWD]}
        return super().SetPositions()

    def _crowded(self, account):
        size = self.random.randint(1, 9) * self.pick(-1, 1)
        return {"account_id": account, "instrument_id": "FEES", "size": size, "entry_price": "100"}


def opening():
    """The first writes: a method and its fields, or None for any that suit the book."""
    for id, asset, decimals, terms in (
        ("FEES", "USD", 2, {}),
        ("PEERS", "ETH", 18, {"kind": "INSTRUMENT_KIND_INVERSE", "multiplier": "100"}),
    ):
        yield "CreateAsset", {"asset": {"id": asset, "decimals": decimals}}
        terms |= {"id": id, "settlement_asset_id": asset, "mark_price": MARKS[id], **MARGINS}
        yield "CreateInstrument", {"instrument": terms}
        accounts = (*CUSTOMERS, VENUE, *(CROWD if id == "FEES" else ()))
        rows = [{"account_id": who, "asset_id": asset, "amount": "10000000"} for who in accounts]
        yield "AdjustBalances", {"adjustments": rows}
    factors = {"maker": "0.00025", "infrastructure": "0.0005", "treasury": "0.0001"}
    yield "SetTradeFeeSchedule", {"instrument_id": "FEES", "schedule": factors}
    schedule = {"venue_account_id": VENUE, "fee_rate": "0.00045", "max_entitlement": "0.3"}
    schedule["insurance_entitlement"] = "0.25"
    yield "SetMinoritySchedule", {"instrument_id": "PEERS", "schedule": schedule}
    charge = {"simple_rate": {"rate": "0.0001", "use_mark_price": True}}
    yield "SetRoundSchedule", {"schedule": {"id": STEADY, "all_instruments": charge, **TIMING}}
    yield "CreateInstrument", None
    for method in ("SetLiquidityProgram", *["CommitLiquidity"] * 3, "SetPositions"):
        yield method, None
