"""The client: every service's methods on one connection."""

from posfee_gateway.client.control import ControlMethods
from posfee_gateway.client.feed import FeedMethods
from posfee_gateway.client.imports import ImportMethods
from posfee_gateway.client.liquidity import LiquidityMethods
from posfee_gateway.client.maintenance import MaintenanceMethods
from posfee_gateway.client.minority_rebates import MinorityRebateMethods
from posfee_gateway.client.records import RecordMethods
from posfee_gateway.client.reports import ReportMethods
from posfee_gateway.client.schedules import ScheduleMethods
from posfee_gateway.client.state import StateMethods
from posfee_gateway.client.trade_fees import TradeFeeMethods


class Client(
    ControlMethods,
    StateMethods,
    RecordMethods,
    TradeFeeMethods,
    MinorityRebateMethods,
    LiquidityMethods,
    MaintenanceMethods,
    FeedMethods,
    ImportMethods,
    ScheduleMethods,
    ReportMethods,
):
    """`with Client("127.0.0.1:50051") as client:` has a method for every RPC."""
