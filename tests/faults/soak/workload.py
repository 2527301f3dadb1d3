"""The writes that the soak's clients choose from: every kind, on one small exchange."""

from fractions import Fraction

from tests.model.book import shown
from tests.model.machine import TOPICS
from tests.model.requests import CUSTOMERS, VENUE
from tests.model.scheme_requests import SchemeRequests
from tests.support.venue import METHODS

# Enough positions that a round's tables are staged as chunks.
CROWD = [f"crowd-{number}" for number in range(70)]
MARKS = {"FEES": "100", "PEERS": "30000"}

WEIGHTS = {method: weight for topic in TOPICS.values() for method, weight in topic.items()}
del WEIGHTS["CreateInstrument"]
WEIGHTS |= {"RunPositionFeeRound": 8, "RunFundingRound": 6, "CloseEpoch": 5}


class Workload(SchemeRequests):
    def write(self, method, fields=None):
        fields = fields or getattr(self, method)()
        takes_id = "request_id" in METHODS[method].input_type.fields_by_name
        return method, {"request_id": self.id, **fields} if takes_id else fields

    def any_write(self):
        return self.write(self.random.choices(list(WEIGHTS), list(WEIGHTS.values()))[0])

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
    margins = {"initial_margin_rate": "0.1", "maintenance_margin_rate": "0.05"}
    for id, asset, decimals, terms in (
        ("FEES", "USD", 2, {}),
        ("PEERS", "ETH", 18, {"kind": "INSTRUMENT_KIND_INVERSE", "multiplier": "100"}),
    ):
        yield "CreateAsset", {"asset": {"id": asset, "decimals": decimals}}
        terms |= {"id": id, "settlement_asset_id": asset, "mark_price": MARKS[id], **margins}
        yield "CreateInstrument", {"instrument": terms}
        accounts = (*CUSTOMERS, VENUE, *(CROWD if id == "FEES" else ()))
        rows = [{"account_id": who, "asset_id": asset, "amount": "10000000"} for who in accounts]
        yield "AdjustBalances", {"adjustments": rows}
    factors = {"maker": "0.00025", "infrastructure": "0.0005", "treasury": "0.0001"}
    yield "SetTradeFeeSchedule", {"instrument_id": "FEES", "schedule": factors}
    schedule = {"venue_account_id": VENUE, "fee_rate": "0.00045", "max_entitlement": "0.3"}
    schedule["insurance_entitlement"] = "0.25"
    yield "SetMinoritySchedule", {"instrument_id": "PEERS", "schedule": schedule}
    for method in ("SetLiquidityProgram", *["CommitLiquidity"] * 3, "SetPositions"):
        yield method, None
