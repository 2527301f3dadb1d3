"""The role that a method asks for, from its `required_role` option in the protos."""

from typing import Any

from google.protobuf import descriptor_pool
from grpc_reflection.v1alpha import reflection

from posfee.v1 import access_pb2
from posfee_gateway.server.access.tokens import Role

_ROLES = {access_pb2.Role.Value(f"ROLE_{role.name}"): role for role in Role}


def method_at(path: str) -> Any:
    """The descriptor for a path such as "/posfee.v1.StateService/GetAccount", or None."""
    pool: Any = descriptor_pool.Default()
    try:
        return pool.FindMethodByName(path[1:].replace("/", "."))
    except KeyError:
        return None


def required_role(method: Any) -> Role | None:
    """None closes it to everyone."""
    if method is None:
        return None
    if method.containing_service.full_name == reflection.SERVICE_NAME:
        return Role.READER
    return _ROLES.get(method.GetOptions().Extensions[access_pb2.required_role])
