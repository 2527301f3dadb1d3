"""The API's services and methods, as the .proto files declare them."""

import importlib
import pkgutil
from typing import Any

import posfee.v1

_MODULES = [each.name for each in pkgutil.iter_modules(posfee.v1.__path__)]

# Service descriptors, by the name of their .proto file.
SERVICES: dict[str, Any] = {
    module.removesuffix("_pb2"): service
    for module in _MODULES
    if module.endswith("_pb2")
    for service in importlib.import_module(
        f"posfee.v1.{module}"
    ).DESCRIPTOR.services_by_name.values()
}
# Method descriptors, by name. No two services share one.
METHODS: dict[str, Any] = {
    method.name: method for service in SERVICES.values() for method in service.methods
}
