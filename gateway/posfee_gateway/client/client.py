"""The client: every service's methods on one connection."""

from posfee_gateway.client.connection import Connection


class Client(Connection):
    """`with Client("127.0.0.1:50051") as client:` has a method for every RPC."""
