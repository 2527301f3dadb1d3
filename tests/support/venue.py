"""A test's view of a gateway: plain gRPC stubs, and one small builder of books."""

import uuid
from contextlib import contextmanager
from dataclasses import dataclass

import grpc
import pytest
from google.protobuf import message_factory
from google.rpc.error_details_pb2 import ErrorInfo
from grpc_status import rpc_status

from posfee_gateway.api import METHODS
from posfee_gateway.server.gateway import Gateway
from posfee_gateway.server.settings import Settings

INSURANCE = "system:insurance"


def new_id():
    return uuid.uuid4().hex


def rate(rate, price, instrument="BTC"):
    return {"instrument_id": instrument, "simple_rate": {"rate": rate, "reference_price": price}}


def cost(cost, contracts=1, instrument="BTC"):
    return {
        "instrument_id": instrument,
        "cost_per_contract": {"cost": cost, "contracts": contracts},
    }


@dataclass
class Refusal:
    code: str = ""
    reason: str = ""
    message: str = ""
    metadata: dict | None = None

    def read(self, error):
        info = ErrorInfo()
        rpc_status.from_call(error).details[0].Unpack(info)
        assert info.domain == "posfee"
        self.code, self.reason, self.message = error.code().name, info.reason, error.details()
        self.metadata = dict(info.metadata)
        return self


class Venue:
    """`venue.AnyMethod(field=value)` calls that RPC, with a fresh request ID unless given one."""

    def __init__(self, channel, gateway=None):
        self.channel, self.gateway = channel, gateway

    def __getattr__(self, name):
        if name not in METHODS:
            raise AttributeError(name)
        method = METHODS[name]
        request, reply = map(
            message_factory.GetMessageClass, (method.input_type, method.output_type)
        )
        kind = self.channel.unary_stream if method.server_streaming else self.channel.unary_unary
        path = f"/{method.containing_service.full_name}/{name}"
        stub = kind(path, request.SerializeToString, reply.FromString)

        def call(timeout=120, **fields):
            if "request_id" in method.input_type.fields_by_name:
                fields.setdefault("request_id", new_id())
            return stub(request(**fields), timeout=timeout)

        return call

    def asset(self, id="USD", decimals=2):
        self.CreateAsset(asset={"id": id, "decimals": decimals})

    def instrument(self, id="BTC", asset="USD", mark="100", margin="0.1", **fields):
        terms = {"initial_margin_rate": margin, "maintenance_margin_rate": margin, **fields}
        self.CreateInstrument(
            instrument={"id": id, "settlement_asset_id": asset, "mark_price": mark, **terms}
        )

    def deposit(self, account, amount, asset="USD", **fields):
        adjustment = {"account_id": account, "asset_id": asset, "amount": amount}
        return self.AdjustBalances(adjustments=[adjustment], **fields)

    def hold(self, account, size, entry="100", instrument="BTC"):
        held = {
            "account_id": account,
            "instrument_id": instrument,
            "size": size,
            "entry_price": entry,
        }
        self.SetPositions(positions=[held])

    def mark(self, price, instrument="BTC"):
        self.SetMarkPrices(prices=[{"instrument_id": instrument, "price": price}])

    def trade(self, buyer, seller, size, price, instrument="BTC", **fields):
        """Returns the trade's ID."""
        trade = {"trade_id": new_id(), "instrument_id": instrument, "size": size, "price": price}
        trade |= {"buyer_account_id": buyer, "seller_account_id": seller, **fields}
        self.RecordTrades(trades=[trade])
        return trade["trade_id"]

    def round(self, *charges, **fields):
        return self.RunPositionFeeRound(
            **{"round_id": new_id(), "charges": charges, **fields}
        ).round

    def funding(self, *charges, **fields):
        return self.RunFundingRound(**{"round_id": new_id(), "charges": charges, **fields}).round

    def account(self, account):
        return self.GetAccount(account_id=account).account

    def balance(self, account, asset="USD"):
        """None if the account has never used the asset."""
        return {each.asset_id: each.balance for each in self.account(account).balances}.get(asset)

    def position(self, account, instrument="BTC"):
        return {each.instrument_id: each for each in self.account(account).positions}.get(
            instrument
        )

    def records(self, kind=None, **filters):
        found = [record for reply in self.StreamRecords(**filters) for record in reply.records]
        return [record for record in found if kind is None or record.HasField(kind)]

    def charged(self, round, kind="position_fee"):
        """What each account paid in a round on one instrument."""
        records = self.records(kind, round_id=round.round_id)
        return {record.account_id: getattr(record, kind) for record in records}

    def world(self):
        return list(self.StreamStateOfWorld())

    @contextmanager
    def refusing(self, code, reason=None):
        """Expect a refusal that changes nothing."""
        before, refusal = self.world(), Refusal()
        with pytest.raises(grpc.RpcError) as raised:
            yield refusal
        refusal.read(raised.value)
        assert (refusal.code, refusal.reason) == (code, reason or refusal.reason), refusal.message
        assert self.world() == before

    def assert_books_balance(self):
        """Money is conserved, sequences have no gap, and records explain every balance."""
        first, *parts = self.world()
        records = self.records()
        assert [record.sequence for record in records] == list(range(1, first.sequence + 1))
        for total in first.totals:
            assert units(total.balances) - units(total.entry_costs) == units(total.net_inflow)
        explained = {}
        for record in records:
            key = record.account_id, record.asset_id
            explained[key] = explained.get(key, 0) + units(record.balance_change or "0")
        balances = {
            (account.id, each.asset_id): units(each.balance)
            for part in parts
            for account in part.accounts
            for each in account.balances
        }
        assert _nonzero(explained) == _nonzero(balances)


def units(amount):
    """An amount as the API writes it, with all its asset's places, as a count of units."""
    return int(amount.replace(".", ""))


def _nonzero(amounts):
    return {key: amount for key, amount in amounts.items() if amount}


@contextmanager
def open_venue(**settings):
    """A gateway in this process on a free loopback port, and a default client of it."""
    with (
        Gateway(Settings(**{"listen": "127.0.0.1:0", **settings})) as gateway,
        grpc.insecure_channel(gateway.target) as channel,
    ):
        yield Venue(channel, gateway)
