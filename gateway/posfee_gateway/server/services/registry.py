"""Every service of the API."""

import threading

import grpc

from posfee.v1 import (
    control_pb2_grpc,
    liquidity_pb2_grpc,
    maintenance_pb2_grpc,
    minority_rebates_pb2_grpc,
    records_pb2_grpc,
    state_pb2_grpc,
    trade_fees_pb2_grpc,
)
from posfee_engine.engine import Engine
from posfee_engine.maintenance.retention import Archiver
from posfee_gateway.server.services.control import ControlService
from posfee_gateway.server.services.liquidity import LiquidityService
from posfee_gateway.server.services.maintenance import MaintenanceService
from posfee_gateway.server.services.minority_rebates import MinorityRebateService
from posfee_gateway.server.services.records import RecordService
from posfee_gateway.server.services.state import StateService
from posfee_gateway.server.services.trade_fees import TradeFeeService


def add_services(
    server: grpc.Server, engine: Engine, stopping: threading.Event, archiver: Archiver
) -> list[str]:
    """Add them to the server, and return their full names."""
    services = {
        control_pb2_grpc: ControlService(engine),
        state_pb2_grpc: StateService(engine),
        records_pb2_grpc: RecordService(engine, stopping),
        trade_fees_pb2_grpc: TradeFeeService(engine),
        minority_rebates_pb2_grpc: MinorityRebateService(engine),
        liquidity_pb2_grpc: LiquidityService(engine),
        maintenance_pb2_grpc: MaintenanceService(engine, archiver),
    }
    for module, service in services.items():
        getattr(module, f"add_{type(service).__name__}Servicer_to_server")(service, server)
    return [f"posfee.v1.{type(service).__name__}" for service in services.values()]
