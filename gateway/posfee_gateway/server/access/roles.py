"""The role that a method asks for, from its `required_role` option in the protos."""

from typing import Any

from google.protobuf import descriptor_pool
from grpc_reflection.v1alpha import reflection

from posfee.v1 import access_pb2
from posfee_gateway.server.access.tokens import Role

_ROLES = {access_pb2.Role.Value(f"ROLE_{role.name}"): role for role in Role}


def required_role(path: str) -> Role | None:
    """For a path such as "/posfee.v1.StateService/GetAccount". None closes it to everyone."""
    _, service, name = path.split("/")
    if service == reflection.SERVICE_NAME:
        return Role.READER
    pool: Any = descriptor_pool.Default()
    try:
        method = pool.FindMethodByName(f"{service}.{name}")
    except KeyError:
        return None
    return _ROLES.get(method.GetOptions().Extensions[access_pb2.required_role])
