"""Each .proto file's service is the class of its name, in the module of that file's name."""

import importlib

import grpc

from posfee_gateway.api import SERVICES
from posfee_gateway.server.services.base import Runtime


def add_services(server: grpc.Server, runtime: Runtime) -> list[str]:
    """Add them all to the server, and return their full names."""
    for file, service in SERVICES.items():
        handlers = getattr(importlib.import_module(f"{__package__}.{file}"), service.name)
        stubs = importlib.import_module(f"posfee.v1.{file}_pb2_grpc")
        getattr(stubs, f"add_{service.name}Servicer_to_server")(handlers(runtime), server)
    return [service.full_name for service in SERVICES.values()]
